package io.shardgate.proxy.read;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.wire.Answers.batch;
import static io.shardgate.proxy.wire.Answers.cursorId;
import static io.shardgate.proxy.wire.Answers.ok;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.MongoCollection;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import java.util.List;
import java.util.Random;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Reads across shards give what one replica set gives. */
class ReadsIT {
    private static final List<String> VALUES = List.of(
            "null",
            "MinKey",
            "MaxKey",
            "-1",
            "0",
            "2.5",
            "NumberLong(7)",
            "NumberDecimal('7.5')",
            "NaN",
            "-Infinity",
            "''",
            "'a'",
            "'A'",
            "'b'",
            "'B'",
            "'é'",
            "'10'",
            "'9'",
            "true",
            "false",
            "[]",
            "[3, 'a']",
            "[[1], 2]",
            "[null]",
            "['B', 'a']",
            "{}",
            "{x: 1}",
            "{x: 'A'}",
            "{x: []}",
            "{x: [5, 0]}",
            "[{x: 2}, {x: 'b'}]",
            "[{y: 1}, {x: 9}]",
            "ISODate('2020-01-01T00:00:00Z')",
            "Timestamp(1, 2)",
            "BinData(0, 'AQ==')",
            "/a/",
            "ObjectId('0123456789abcdef01234567')");
    private static final String CASELESS = "{locale: 'en', strength: 2}";

    private static final Twin RANGED = filled(Twin.ranged());
    private static final List<Twin> LAYOUTS = List.of(
            RANGED,
            filled(new Twin("{k: 'hashed'}")),
            filled(new Twin("{g: 1, k: 1}", "{g: 0, k: 15}", "{g: 1, k: 10}", "{g: 2, k: 5}")));

    private final Comparer both = new Comparer();

    private static Twin filled(Twin twin) {
        Random random = new Random(1);
        return twin.insert(IntStream.range(0, 150)
                .mapToObj(id -> doc(
                        "{_id: %s, k: %s, g: %s, n: %s, s: '%s', list: [%s, 4] %s}",
                        id,
                        id / 5,
                        random.nextInt(3),
                        random.nextInt(10),
                        pick(random, "tea", "Tea", "green tea", "tea tea cup", "milk"),
                        random.nextInt(9),
                        id % 9 == 0 ? "" : ", v: " + VALUES.get(random.nextInt(VALUES.size()))))
                .toList());
    }

    @AfterEach
    void disconnect() {
        both.close();
    }

    @Test
    void randomReadsAgree() {
        Random random = new Random(20);
        for (int round = 0; round < 150; round++) {
            Twin twin = LAYOUTS.get(round % LAYOUTS.size());
            String filter = pick(
                    random,
                    "{}",
                    "{}",
                    "{k: 12}",
                    "{k: {$in: [1, 12, 25]}}",
                    "{k: {$gte: 8, $lt: 22}}",
                    "{g: 1}",
                    "{g: 1, k: {$gt: 5}}",
                    "{$or: [{k: 3}, {n: {$lt: 4}}]}",
                    "{s: 'tea'}",
                    "{n: 99}");
            String sort = "{"
                    + pick(
                            random,
                            "",
                            "v: 1, ",
                            "v: -1, ",
                            "'v.x': 1, ",
                            "'v.x': -1, ",
                            "s: 1, v: -1, ",
                            "k: -1, ",
                            "list: -1, ")
                    + pick(random, "_id: 1}", "_id: -1}");
            String collation = pick(
                    random, "", "", ", collation: " + CASELESS, ", collation: {locale: 'en', numericOrdering: true}");
            String skip = pick(random, "0", "0", "1", "40", "149", "200");
            String limit = pick(random, "1", "7", "101", "120", "1000");
            String batch = pick(random, "", "batchSize: 0", "batchSize: 1", "batchSize: 30");
            String projection = pick(
                    random,
                    "{}",
                    "{v: 1}",
                    "{_id: 0}",
                    "{v: 0, k: 0}",
                    "{_id: 0, n: 1}",
                    "{twice: {$multiply: ['$n', 2]}}");
            both.same(
                    twin,
                    "{find: @, filter: " + filter + ", sort: " + sort + ", projection: " + projection + ", skip: "
                            + skip + pick(random, "", ", limit: " + limit) + pick(random, "", "", ", singleBatch: true")
                            + collation + ", " + batch + "}");
            both.same(
                    twin,
                    "{aggregate: @, pipeline: [{$match: " + filter + "}, {$sort: " + sort + "}, "
                            + pick(
                                    random,
                                    "",
                                    "{$skip: " + skip + "}, {$limit: " + limit + "}, ",
                                    "{$limit: " + limit + "}, {$skip: " + skip + "}, ")
                            + pick(
                                    random,
                                    "",
                                    "",
                                    "{$count: 'total'}",
                                    "{$project: {_id: 0, n: 1}}",
                                    "{$replaceWith: {id: '$_id'}}")
                            + "], cursor: {" + batch + "}" + collation + "}");
            both.same(
                    twin,
                    "{count: @, query: " + filter + ", skip: " + skip + ", limit: "
                            + pick(random, "0", limit, "-" + limit) + collation + "}");
        }
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "{find: @, sort: {_id: 1}, projection: {_id: 1}}",
                "{find: @, sort: {_id: 1}, projection: {_id: true}}",
                "{find: @, sort: {_id: 1}, projection: {_id: '$n'}}",
                "{find: @, sort: {_id: 1}, projection: {_id: 1, v: 0}}",
                "{find: @, sort: {_id: 1}, projection: {list: {$slice: 1}}}",
                "{find: @, sort: {_id: 1}, projection: {_id: 1, list: {$slice: 1}}}",
                "{find: @, sort: {_id: 1}, projection: {list: {$elemMatch: {$gt: 5}}}}",
                "{find: @, sort: {_id: 1}, filter: {list: {$gt: 5}}, projection: {'list.$': 1}}",
                "{find: @, sort: {_id: 1}, projection: {whole: '$$ROOT'}}",
                "{find: @, sort: {_id: 1}, returnKey: true}",
                "{find: @, sort: {_id: -1.0}, hint: {_id: 1}, min: {_id: 20}, max: {_id: 120}}",
                "{find: @, sort: {_id: 1}, let: {low: 7}, filter: {$expr: {$gt: ['$n', '$$low']}}}",
                "{find: @, sort: {_id: 1}, skip: 3, limit: NumberLong('9223372036854775807')}",
                "{find: @, sort: {_id: 1}, skip: NumberLong('9223372036854775807')}",
                "{find: @, sort: {_id: 1}, limit: 0, readConcern: {level: 'snapshot'}}",
                "{find: @, projection: {_id: 0, one: {$literal: 1}}, skip: 20, limit: 110}",
                "{count: @}",
                "{distinct: @, key: 'v'}",
                "{distinct: @, key: 'v.x'}",
                "{distinct: @, key: 'list', query: {n: {$lt: 3}}}",
                "{distinct: @, key: 'absent', collation: " + CASELESS + "}",
                "{aggregate: @, cursor: {}, pipeline: [{$sort: {v: -1, _id: 1}}, {$unwind: '$list'}, {$match: {list: {$gt: 3}}}, {$skip: 3}]}",
                "{aggregate: @, cursor: {}, pipeline: [{$sort: {v: 1, _id: 1}}, {$redact: {$cond: ['$n', '$$KEEP', '$$PRUNE']}}]}",
                "{aggregate: @, cursor: {}, pipeline: [{$match: {g: 1}}, {$match: {$expr: '$n'}}, {$sort: {v: 1, _id: 1}}, {$unset: 'v'}]}",
                "{aggregate: @, cursor: {}, pipeline: [{$sort: {_id: -1}}, {$project: {_id: 1}}]}",
                "{aggregate: @, cursor: {}, pipeline: [{$sort: {n: 1, _id: 1}}, {$set: {n: '$g'}}, {$match: {n: 1}}, {$limit: 9}]}",
                "{aggregate: @, cursor: {}, pipeline: [{$set: {w: '$v'}}, {$sort: {w: 1}}, {$limit: 140}, {$count: 'n'}]}",
                "{aggregate: @, cursor: {}, pipeline: [{$set: {k: 1}}, {$match: {k: 1}}, {$count: 'all'}]}",
                "{aggregate: @, cursor: {}, pipeline: [{$match: {k: 12}}, {$group: {_id: '$g', n: {$sum: '$n'}}}, {$sort: {_id: 1}}]}"
            })
    void agrees(String command) {
        LAYOUTS.subList(0, 2).forEach(twin -> both.same(twin, command));
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "{find: @, skip: -1}",
                "{find: @, limit: -1}",
                "{find: @, batchSize: -1}",
                "{find: @, limit: 'a'}",
                "{find: @, sort: {a: 2}}",
                "{find: @, sort: {a: 'up'}}",
                "{find: @, sort: {a: 1}, projection: {a: 1, b: 0}}",
                "{find: @, unknown: 1}",
                "{find: @, tailable: true}",
                "{count: @, skip: -1}",
                "{distinct: @}",
                "{aggregate: @, cursor: {}, pipeline: [{$limit: 0}]}",
                "{aggregate: @, cursor: {}, pipeline: [{$skip: -1}]}",
                "{aggregate: @, cursor: {}, pipeline: [{$sort: {}}]}",
                "{aggregate: @, cursor: {}, pipeline: [{}]}"
            })
    void failsAlike(String command) {
        both.sameError(RANGED, command);
    }

    @Test
    void theDriversCountsAgree() {
        for (Twin twin : LAYOUTS) {
            assertThat(twin.sameCount(MongoCollection::estimatedDocumentCount)).isEqualTo(150);
            assertThat(twin.sameCount(each -> each.countDocuments(doc("{n: {$gt: 4}}"))))
                    .isPositive();
            assertThat(twin.sameCount(each -> each.countDocuments(doc("{n: 99}"))))
                    .isZero();
        }
    }

    @Test
    void distinctKeepsOneOfTheValuesThatAreEqual() {
        Twin twin = Twin.ranged().insert(docs("""
                [{k: 1, v: ['b', 'A', 1, {x: 'q'}, ['z']]}, {k: 11, v: ['a', 'C', 1.0, null, undefined]}, {k: 21, v: ['B', {x: 'Q'}, ['Z'], []]}]"""));
        both.same(twin, "{distinct: @, key: 'v'}");
        both.same(twin, "{distinct: @, key: 'v', query: {k: {$gt: 10}}, collation: " + CASELESS + "}");
        BsonDocument reply =
                both.router.run(Twin.DATABASE, "{distinct: '%s', key: 'v', collation: %s}", twin.name(), CASELESS);
        assertThat(new BsonDocument("v", ok(reply).get("values")).toJson())
                .isEqualToIgnoringCase(doc("{v: [undefined, null, 1, 'a', 'b', 'c', {x: 'q'}, [], ['z']]}")
                        .toJson());
    }

    @Test
    void textScoresSortAcrossShards() {
        both.onBoth(
                Twin.DATABASE,
                "{createIndexes: '" + RANGED.name() + "', indexes: [{key: {s: 'text'}, name: 'words'}]}");
        String sort = "{score: {$meta: 'textScore'}, _id: 1}";
        both.same(RANGED, "{find: @, filter: {$text: {$search: 'tea'}}, sort: " + sort + "}");
        both.same(
                RANGED,
                "{find: @, filter: {$text: {$search: 'tea'}}, projection: {_id: 1, score: {$meta: 'textScore'}}, sort: "
                        + sort + "}");
        both.same(
                RANGED,
                "{aggregate: @, cursor: {}, pipeline: [{$match: {$text: {$search: 'tea'}}}, {$sort: " + sort + "}]}");
    }

    @Test
    void unshardedCollectionsViewsAndAbsentDatabasesPassThrough() {
        String database = TestCluster.uniqueName("plain");
        TestCluster.router().admin("{enableSharding: '%s', primaryShard: 'shard2'}", database);
        both.onBoth(database, "{insert: 'c', documents: [{_id: 1, g: 1}, {_id: 2, g: 1}, {_id: 3, g: 2}]}");
        both.onBoth(database, "{create: 'groups', viewOn: 'c', pipeline: [{$group: {_id: '$g', n: {$sum: 1}}}]}");
        for (String name : List.of(database, database + "absent")) {
            docs("""
                    [{find: 'c', batchSize: 1}, {find: 'groups', sort: {_id: 1}, batchSize: 1}, {count: 'groups'},
                     {distinct: 'c', key: 'g'}, {find: 'absent'},
                     {aggregate: 'c', cursor: {batchSize: 1},
                      pipeline: [{$lookup: {from: 'groups', localField: 'g', foreignField: '_id', as: 'j'}}]}]""").forEach(command -> both.same(name, command));
        }
    }

    @Test
    void aTailableCursorSeesLaterInserts() {
        String log = TestCluster.uniqueName("log");
        ok(both.router.run(Twin.DATABASE, "{create: '%s', capped: true, size: 4096}", log));
        ok(both.router.run(Twin.DATABASE, "{insert: '%s', documents: [{_id: 1}]}", log));
        long id = cursorId(both.router.run(Twin.DATABASE, "{find: '%s', tailable: true, awaitData: true}", log));
        BsonDocument getMore = doc("{getMore: NumberLong('%s'), collection: '%s', maxTimeMS: 10}", id, log);
        assertThat(batch(both.router.run(Twin.DATABASE, getMore))).isEmpty();
        ok(both.router.run(Twin.DATABASE, "{insert: '%s', documents: [{_id: 2}], writeConcern: {w: 'majority'}}", log));
        assertThat(batch(both.router.run(Twin.DATABASE, getMore))).containsExactly(doc("{_id: 2}"));
        ok(both.router.run(Twin.DATABASE, "{killCursors: '%s', cursors: [NumberLong('%s')]}", log, id));
    }

    private static String pick(Random random, String... choices) {
        return choices[random.nextInt(choices.length)];
    }
}
