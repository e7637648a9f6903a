package io.shardgate.proxy.admin;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.TestCluster.SHARDS;
import static io.shardgate.proxy.TestCluster.secondRouter;
import static io.shardgate.proxy.TestCluster.shard;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;

class ShardCollectionIT {
    private final Db db = Db.fresh();

    @Test
    void spreadsAnEmptyHashedCollectionAtOnce() {
        db.admin("{shardCollection: '@.c', key: {k: 'hashed'}}");
        assertThat(db.owners("c")).isEqualTo(SHARDS);
        db.on(secondRouter().client(), "c")
                .insertMany(
                        IntStream.range(0, 60).mapToObj(k -> doc("{k: %s}", k)).toList());
        for (BsonDocument chunk : db.chunks("c")) {
            List<BsonDocument> hashes = db.on(shard(chunk.getString("shard").getValue()), "c")
                    .aggregate(docs("[{$project: {_id: 0, k: {$toHashedIndexKey: '$k'}}}]"))
                    .into(new ArrayList<>());
            assertThat(hashes).isNotEmpty().allSatisfy(hash -> {
                assertThat(BsonOrder.compareKeys(Doc.from(hash), Doc.from(chunk.getDocument("min"))))
                        .isNotNegative();
                assertThat(BsonOrder.compareKeys(Doc.from(hash), Doc.from(chunk.getDocument("max"))))
                        .isNegative();
            });
        }
        assertThat(db.commonIndexes("c")).containsExactlyInAnyOrder("_id_", "k_hashed");
    }

    @Test
    void leavesDocumentsAtHomeAndCopiesTheDefinition() {
        db.ok("{create: 'c', validator: {k: {$exists: true}}, validationLevel: 'moderate'}");
        db.ok(
                "{createIndexes: 'c', indexes: [{key: {k: 'hashed'}, name: 'h'}, {key: {t: 'text'}, name: 't'},"
                        + " {key: {at: 1}, name: 'ttl', expireAfterSeconds: 99, partialFilterExpression: {k: 1}, hidden: true}]}");
        db.ok("{insert: 'c', documents: [{_id: 1, k: 1}, {_id: 2, k: 2}]}");
        db.admin("{shardCollection: '@.c', key: {k: 'hashed'}}");
        assertThat(db.owners("c")).containsExactly("shard1");
        assertThat(db.stored(secondRouter().client(), "c")).hasSize(2);
        assertThat(db.commonIndexes("c")).containsExactlyInAnyOrder("_id_", "h", "t", "ttl");
        assertThat(db.commonDefinition("c").getDocument("options"))
                .containsKeys("validator", "changeStreamPreAndPostImages");
    }

    @Test
    void makesACompoundDottedKeyUniqueAndMayBeRepeated() {
        String command = "{shardCollection: '@.c', key: {'a.b': 1, n: 1}, unique: true}";
        db.admin(command);
        db.admin("{moveRange: '@.c', min: {'a.b': 5, n: 5}, toShard: 'shard2'}");
        db.through(secondRouter()).admin(command);
        db.ok("{insert: 'c', documents: [{_id: 1, a: {b: 5}, n: 4}, {_id: 2, a: {b: 5}, n: 5}]}");
        db.refuses(11000, "{insert: 'c', documents: [{_id: 3, a: {b: 5}, n: 5}]}");
        assertThat(db.stored(shard("shard2"), "c")).containsExactly(doc("{_id: 2, a: {b: 5}, n: 5}"));
        db.adminRefuses(23, "{shardCollection: '@.c', key: {'a.b': 1, n: 1}}");
        db.adminRefuses(23, "{shardCollection: '@.c', key: {n: 1}, unique: true}");
    }

    @Test
    void givesTheKeyASimpleIndexBesideACollatedOne() {
        db.ok("{create: 'c', collation: {locale: 'en', strength: 2}}");
        db.ok("{createIndexes: 'c', indexes: [{key: {k: 1}, name: 'k_1'}]}");
        db.admin("{shardCollection: '@.c', key: {k: 1}, collation: {locale: 'simple'}}");
        assertThat(db.commonIndexes("c")).hasSize(3);
        db.admin("{moveRange: '@.c', min: {k: 'a'}, toShard: 'shard0'}");
        db.ok("{insert: 'c', documents: [{k: 'B'}, {k: 'b'}]}");
        assertThat(db.stored(shard("shard0"), "c")).hasSize(1);
        assertThat(db.batch("{find: 'c', filter: {k: 'b'}}")).hasSize(2);
    }

    @Test
    void needsNoPreImagesForAnIdKeyOrWhenToldSo() {
        db.admin("{shardCollection: '@.id', key: {_id: 1}}");
        db.admin("{shardCollection: '@.off', key: {k: 1}, fullDocumentKey: false}");
        assertThat(db.commonDefinition("id").getDocument("options")).isEmpty();
        assertThat(db.commonDefinition("off").getDocument("options")).isEmpty();
    }

    @Test
    void aRefusalChangesNothing() {
        db.ok("{create: 'collated', collation: {locale: 'fr'}}");
        db.ok("{create: 'capped', capped: true, size: 4096}");
        db.ok("{createIndexes: 'indexed', indexes: [{key: {u: 1}, name: 'u', unique: true}]}");
        db.ok("{createIndexes: 'full', indexes: [{key: {k: 1}, name: 'k'}, {key: {s: 1}, name: 's', sparse: true},"
                + " {key: {p: 1}, name: 'p', partialFilterExpression: {p: 1}}, {key: {m: 1}, name: 'm'},"
                + " {key: {e: 1}, name: 'e'}, {key: {c: 1}, name: 'c', collation: {locale: 'fr'}}]}");
        db.ok("{insert: 'full', documents: [{k: 1, m: [1], e: []}]}");
        db.ok("{createIndexes: 'hidden', indexes: [{key: {k: 1}, name: 'k', hidden: true}]}");
        db.ok("{create: 'view', viewOn: 'viewed', pipeline: [{$unionWith: 'joined'}]}");
        db.ok("{create: 'stray'}");
        db.on(shard("shard2"), "stray").insertOne(doc("{_id: 1}"));
        List<?> before = everything();

        for (String key :
                List.of("{}", "{k: -1}", "{k: 'text'}", "{a: 'hashed', b: 'hashed'}", "{'a..b': 1}", "{'a.$b': 1}")) {
            db.adminRefuses(2, "{shardCollection: '@.c', key: " + key + "}");
        }
        db.adminRefuses(2, "{shardCollection: '@.c', key: {k: 1}, collation: {locale: 'fr'}}");
        db.adminRefuses(2, "{shardCollection: '@.collated', key: {k: 1}}");
        db.adminRefuses(72, "{shardCollection: '@.c', key: {k: 'hashed'}, unique: true}");
        db.adminRefuses(72, "{shardCollection: '@.capped', key: {k: 1}}");
        db.adminRefuses(72, "{shardCollection: '@.indexed', key: {k: 1}}");
        db.adminRefuses(72, "{shardCollection: '@.full', key: {k: 1}, unique: true}");
        for (String field : List.of("none", "s", "p", "m", "e", "c")) {
            db.adminRefuses(72, "{shardCollection: '@.full', key: {" + field + ": 1}}");
        }
        for (String namespace : List.of("@.system.js", "config.c", "admin.c", "shardgate.fence", "@.stray")) {
            db.adminRefuses(20, "{shardCollection: '" + namespace + "', key: {k: 1}}");
        }
        for (String namespace : List.of("@." + "n".repeat(235), "@", "@x.a$b", "a b.c")) {
            db.adminRefuses(73, "{shardCollection: '" + namespace + "', key: {k: 1}}");
        }
        db.adminRefuses(115, "{shardCollection: '@.view', key: {k: 1}}");
        db.adminRefuses(85, "{shardCollection: '@.hidden', key: {k: 1}}");
        db.refuses(13, "{shardCollection: '@.c', key: {k: 1}}");

        assertThat(everything()).isEqualTo(before);
    }

    private List<?> everything() {
        return List.of(
                SHARDS.stream().map(each -> db.definitions(shard(each))).toList(),
                db.stored(shard("shard2"), "stray"),
                db.config("{find: 'collections', filter: {_id: {$regex: '^@'}}}"),
                db.config("{find: 'databases', filter: {_id: {$regex: '^@'}}}"));
    }
}
