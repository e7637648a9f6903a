package io.shardgate.proxy.read;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.wire.Answers.batch;
import static io.shardgate.proxy.wire.Answers.code;
import static io.shardgate.proxy.wire.Answers.cursorId;
import static io.shardgate.proxy.wire.Answers.ok;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoDatabase;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Pipelines and views over several shards give what one replica set gives. */
class AggregationIT {
    private static final Twin SMALL = filled(60, 0);

    /** Too much for one command, so that the home shard works from a temporary collection. */
    private static final Twin LARGE = filled(60, 200_000);

    private static final String NAMES = TestCluster.uniqueName("names");
    private static final String JOIN =
            "{$lookup: {from: '" + NAMES + "', localField: 'g', foreignField: '_id', as: 'j'}}";

    private final Comparer both = new Comparer();

    private static Twin filled(int count, int padding) {
        return Twin.ranged()
                .insert(IntStream.range(0, count)
                        .mapToObj(id -> doc(
                                "{_id: %s, k: %s, g: %s, n: %s, s: '%s', at: [%s, 1], list: [{x: %s}, {x: [1, 9]}], pad: '%s'}",
                                id,
                                id * 7 % 30,
                                id % 4,
                                id * 13 % 60,
                                id % 3 == 0 ? "Tea" : "tea",
                                id * 11 % 60,
                                id % 5,
                                "x".repeat(padding)))
                        .toList());
    }

    @BeforeAll
    static void fillNames() {
        try (Comparer both = new Comparer()) {
            both.onBoth(
                    Twin.DATABASE,
                    "{insert: '" + NAMES + "', documents: [{_id: 0, up: 1}, {_id: 1, up: 2}, {_id: 2, s: 'TEA'}]}");
            both.onBoth(
                    Twin.DATABASE,
                    "{createIndexes: '" + SMALL.name()
                            + "', indexes: [{key: {at: '2d'}, name: 'at'}, {key: {n: 1}, name: 'n'}]}");
        }
    }

    @AfterEach
    void noTemporaryCollectionStays() {
        both.close();
        await().untilAsserted(() -> assertThat(spools()).isEmpty());
    }

    private static List<String> spools() {
        return TestCluster.SHARDS.stream()
                .flatMap(shard ->
                        TestCluster.shard(shard)
                                .getDatabase("shardgate")
                                .listCollectionNames()
                                .into(new ArrayList<>())
                                .stream())
                .filter(name -> name.startsWith("spool.") && !name.contains("departed"))
                .toList();
    }

    private static String aggregate(String stages) {
        return "{aggregate: @, cursor: {}, pipeline: ["
                + stages.replace("JOIN", JOIN).replace("NAMES", "'" + NAMES + "'") + "]}";
    }

    private BsonDocument run(Twin twin, String command) {
        return both.router.run(Twin.DATABASE, Comparer.on(twin, command));
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "{$group: {_id: '$g', a: {$sum: '$n'}, b: {$avg: '$n'}, c: {$min: '$n'}, d: {$max: '$n'}, e: {$count: {}}, f: {$avg: '$s'}}}, {$sort: {_id: 1}}",
                "{$group: {_id: {g: '$g', z: '$z'}, a: {$push: '$n'}, b: {$addToSet: '$s'}}}, {$project: {a: {$sum: '$a'}, b: {$size: '$b'}}}, {$sort: {_id: 1}}",
                "{$sort: {n: -1}}, {$group: {_id: '$g', a: {$first: '$_id'}, b: {$push: '$n'}}}, {$sort: {_id: 1}}",
                "{$match: {n: 99}}, {$group: {_id: null, a: {$sum: 1}}}",
                "{$match: {n: 99}}, {$facet: {a: [{$count: 'n'}]}}",
                "{$sortByCount: '$s'}",
                "{$count: 'n'}, {$set: {twice: {$add: ['$n', '$n']}}}",
                "{$set: {w: {$mod: ['$n', 7]}}}, {$sort: {w: 1, _id: 1}}, {$skip: 3}, {$limit: 9}, {$unset: 'pad'}",
                "{$sort: {n: 1}}, {$limit: 25}, {$match: {g: 1}}, {$unwind: '$list'}, {$unset: 'pad'}",
                "{$bucketAuto: {groupBy: '$n', buckets: 4}}",
                "{$facet: {a: [{$count: 'n'}], b: [{$sort: {n: 1}}, {$limit: 2}, {$project: {n: 1}}]}}",
                "{$setWindowFields: {partitionBy: '$g', sortBy: {n: 1}, output: {r: {$rank: {}}}}}, {$project: {r: 1}}",
                "{$sort: {n: 1}}, JOIN, {$unwind: '$j'}, {$project: {j: 1}}",
                "JOIN, {$group: {_id: '$j', n: {$sum: 1}}}, {$sort: {_id: 1}}, JOIN",
                "{$match: {k: 14}}, JOIN, {$project: {j: 1}}, {$sort: {_id: 1}}",
                "{$sort: {n: 1}}, {$graphLookup: {from: NAMES, startWith: '$g', connectFromField: 'up', connectToField: '_id', as: 'j'}}, {$project: {j: {$size: '$j'}}}",
                "{$sort: {n: 1}}, {$unionWith: NAMES}, {$unionWith: {coll: @, pipeline: [{$sort: {n: -1}}, {$limit: 3}]}}, {$project: {n: 1}}",
                "{$set: {now: '$$NOW'}}, {$group: {_id: '$now'}}, {$count: 'times'}",
                "{$match: {s: {$ne: '$$NOW'}}}, {$group: {_id: {$literal: '$$NOW'}}}",
                "{$sample: {size: 100}}, {$project: {n: 1}}, {$sort: {n: 1}}"
            })
    void agreesInMemoryAndThroughATemporaryCollection(String stages) {
        both.same(SMALL, aggregate(stages));
        both.same(LARGE, aggregate(stages));
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "{$group: {_id: null, a: {$sum: [1, 2]}}}",
                "{$group: {_id: null, 'a.b': {$sum: 1}}}",
                "{$group: {a: {$sum: 1}}}",
                "{$count: '$n'}",
                "{$group: {_id: '$g'}}, {$madeUp: 1}",
                "{$out: 'x'}, {$limit: 1}",
                "{$sample: {size: -1}}"
            })
    void failsAlike(String stages) {
        both.sameError(SMALL, aggregate(stages));
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "{$lookup: {from: @, localField: 'n', foreignField: 'k', as: 'j'}}",
                "{$facet: {a: [{$unionWith: @}]}}",
                "{$facet: {a: [JOIN, {$count: 'n'}]}}",
                "{$out: @}",
                "{$merge: @}",
                "{$group: {_id: '$g'}}, {$set: {id: {$meta: 'recordId'}}}"
            })
    void whatCannotBeExactIsRefused(String stages) {
        assertThat(code(run(LARGE, aggregate(stages)))).isEqualTo(115);
    }

    @Test
    void theCollationReachesEveryStep() {
        String collated = ", collation: {locale: 'en', strength: 2}}";
        for (String stages : List.of(
                "{$group: {_id: '$s'}}, {$count: 'n'}",
                "{$lookup: {from: NAMES, localField: 's', foreignField: 's', as: 'j'}}, {$unwind: '$j'}, {$count: 'n'}")) {
            both.same(SMALL, aggregate(stages).replaceAll("}$", collated));
        }
    }

    @Test
    void anUnshardedCollectionCanBeUnitedWithAShardedOne() {
        both.same(
                Twin.DATABASE,
                doc(
                        "{aggregate: '%s', cursor: {batchSize: 2}, pipeline: [{$unionWith: {coll: '%s', pipeline: [{$sort: {n: 1}}]}}]}",
                        NAMES, SMALL.name()));
    }

    @Test
    void outAndMergeWriteToUnshardedCollectionsOfAnyDatabase() {
        String other = TestCluster.uniqueName("elsewhere");
        TestCluster.router().admin("{enableSharding: '%s', primaryShard: 'shard2'}", other);
        for (Twin twin : List.of(SMALL, LARGE)) {
            for (String database : List.of(Twin.DATABASE, other, TestCluster.uniqueName("fresh"))) {
                String name = TestCluster.uniqueName("out");
                String target = database.equals(Twin.DATABASE)
                        ? "'" + name + "'"
                        : "{db: '" + database + "', coll: '" + name + "'}";
                both.same(twin, aggregate("{$match: {n: {$gt: 5}}}, {$out: " + target + "}"));
                both.same(
                        twin,
                        aggregate("{$set: {n: 1}}, {$merge: {into: " + target
                                + ", whenMatched: [{$set: {n: {$add: ['$n', '$$new.n']}}}]}}"));
                both.same(database, doc("{find: '%s', sort: {_id: 1}, projection: {pad: 0}}", name));
            }
        }
    }

    @Test
    void distancesAndIndexOrderMergeAcrossShards() {
        both.same(
                SMALL,
                aggregate(
                        "{$geoNear: {near: [20.3, 1], distanceField: 'd', query: {g: {$ne: 1}}}}, {$skip: 2}, {$project: {d: 1}}"));
        both.same(SMALL, "{find: @, filter: {at: {$near: [20.3, 1]}}, skip: 1, limit: 30, projection: {at: 1}}");
        both.same(SMALL, "{find: @, hint: {n: 1}, min: {n: 10}, max: {n: 50}, limit: 20}");
    }

    @Test
    void aSampleFavoursNoShardHoweverUnevenTheyAre() {
        // One document in fifty is on shard1; a fair shard-by-shard draw would give it half of the picks.
        Twin uneven = Twin.ranged();
        uneven.sharded()
                .insertMany(IntStream.range(0, 500)
                        .mapToObj(id -> doc("{k: %s}", id < 10 ? 15 : 1))
                        .toList());
        for (String stages : List.of("{$sample: {size: 10}}", "{$match: {k: {$gt: 0}}}, {$sample: {size: 10}}")) {
            List<BsonDocument> picks = IntStream.range(0, 100)
                    .boxed()
                    .flatMap(round ->
                            uneven.sharded().aggregate(docs("[" + stages + "]")).into(new ArrayList<>()).stream())
                    .toList();
            assertThat(picks).hasSize(1000);
            assertThat(picks.stream()
                            .filter(pick -> pick.getInt32("k").getValue() == 15)
                            .count())
                    .isBetween(1L, 70L);
        }
    }

    @Test
    void statisticsComeFromEachShardByName() {
        List<BsonDocument> counts = SMALL.sharded()
                .aggregate(docs("[{$collStats: {count: {}}}, {$project: {shard: 1, count: 1}}, {$sort: {shard: 1}}]"))
                .into(new ArrayList<>());
        assertThat(counts)
                .isEqualTo(TestCluster.SHARDS.stream()
                        .map(shard -> doc(
                                "{count: %s, shard: '%s'}",
                                SMALL.storedOn(shard).size(), shard))
                        .toList());
        assertThat(SMALL.sharded()
                        .aggregate(docs("[{$indexStats: {}}, {$match: {name: 'n'}}]"))
                        .map(each -> each.getString("shard").getValue()))
                .containsExactlyInAnyOrderElementsOf(TestCluster.SHARDS);
    }

    @Test
    void viewsOnAShardedCollectionAnswerInFull() {
        String inner = TestCluster.uniqueName("view");
        String outer = TestCluster.uniqueName("view");
        String collation = "collation: {locale: 'en', strength: 2}";
        both.onBoth(
                Twin.DATABASE,
                "{create: '" + inner + "', viewOn: '" + SMALL.name() + "', pipeline: [{$match: {g: {$lt: 3}}}], "
                        + collation + "}");
        both.onBoth(
                Twin.DATABASE,
                "{create: '" + outer + "', viewOn: '" + inner + "', pipeline: [{$set: {m: '$n'}}], " + collation + "}");
        for (String view : List.of(inner, outer)) {
            docs("""
                    [{find: @, filter: {s: 'TEA'}, sort: {n: -1}, skip: 2, limit: 20, projection: {n: 1, m: 1}, batchSize: 3}, {find: @, filter: {k: 14}, sort: {_id: 1}},
                     {count: @, query: {n: {$gt: 9}}, skip: 1}, {count: @, query: {n: 99}},
                     {aggregate: @, cursor: {}, pipeline: [{$group: {_id: '$g', n: {$sum: '$n'}}}, {$sort: {_id: 1}}]}]""".replace("@", "'" + view + "'")).forEach(command -> both.same(Twin.DATABASE, command));
            assertThat(TestCluster.router()
                            .client()
                            .getDatabase(Twin.DATABASE)
                            .getCollection(view)
                            .distinct("list.x", Integer.class))
                    .containsExactlyInAnyOrderElementsOf(TestCluster.oracle()
                            .getDatabase(Twin.DATABASE)
                            .getCollection(view)
                            .distinct("list.x", Integer.class));
            assertThat(code(both.router.run(Twin.DATABASE, "{find: '%s', collation: {locale: 'fr'}}", view)))
                    .isEqualTo(167);
            assertThat(code(run(SMALL, aggregate("{$lookup: {from: '" + view + "', pipeline: [], as: 'j'}}"))))
                    .isEqualTo(115);
        }
    }

    @Test
    void aTransactionsPipelineSeesItsOwnWrites() {
        MongoClient client = TestCluster.router().client();
        for (Twin twin : List.of(SMALL, LARGE)) {
            try (ClientSession session = client.startSession()) {
                session.startTransaction();
                twin.sharded().insertOne(session, doc("{_id: 100, k: 25, g: 7}"));
                client.getDatabase(Twin.DATABASE)
                        .getCollection(NAMES, BsonDocument.class)
                        .insertOne(session, doc("{_id: 7}"));
                assertThat(twin.sharded()
                                .aggregate(
                                        session,
                                        docs(
                                                "[%s, {$match: {'j._id': {$gt: 1}}}, {$group: {_id: '$g'}}, {$sort: {_id: 1}}]",
                                                JOIN))
                                .batchSize(1))
                        .containsExactlyElementsOf(docs("[{_id: 2}, {_id: 7}]"));
                session.abortTransaction();
            }
        }
    }

    @Test
    void aTemporaryCollectionLivesAsLongAsItsCursorOrItsRouter() {
        MongoDatabase records = TestCluster.shard("shard1").getDatabase("shardgate");
        records.createCollection("spool.departed.1");
        BsonDocument reply =
                ok(run(LARGE, "{aggregate: @, cursor: {batchSize: 1}, pipeline: [{$set: {a: 1}}, {$sort: {n: 1}}]}"));
        assertThat(batch(reply)).hasSize(1);

        await().atMost(Duration.ofSeconds(40))
                .until(() ->
                        !records.listCollectionNames().into(new ArrayList<>()).contains("spool.departed.1"));
        assertThat(spools()).hasSize(1);
        ok(run(LARGE, "{killCursors: @, cursors: [NumberLong('" + cursorId(reply) + "')]}"));
    }
}
