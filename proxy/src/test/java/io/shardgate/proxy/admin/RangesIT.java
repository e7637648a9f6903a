package io.shardgate.proxy.admin;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.TestCluster.SHARDS;
import static io.shardgate.proxy.TestCluster.router;
import static io.shardgate.proxy.TestCluster.secondRouter;
import static io.shardgate.proxy.TestCluster.shard;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.MongodBinary;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class RangesIT {
    private final Db db = Db.fresh();

    @Test
    void splitsAndMerges() {
        db.admin("{shardCollection: '@.c', key: {k: 1}}");
        db.on(router().client(), "c")
                .insertMany(
                        IntStream.range(0, 40).mapToObj(k -> doc("{k: %s}", k)).toList());
        db.admin("{split: '@.c', middle: {k: 20}}");
        db.admin("{split: '@.c', find: {k: 3}}");
        db.admin("{split: '@.c', bounds: [{k: 20}, {k: {$maxKey: 1}}]}");
        assertThat(db.mins("c")).isEqualTo(docs("[{k: {$minKey: 1}}, {k: 10}, {k: 20}, {k: 30}]"));
        db.admin("{mergeChunks: '@.c', bounds: [{k: 10}, {k: {$maxKey: 1}}]}");
        assertThat(db.through(secondRouter()).mins("c")).isEqualTo(docs("[{k: {$minKey: 1}}, {k: 10}]"));
        assertThat(db.batch("{find: 'c'}")).hasSize(40);
    }

    /** The cluster is its own, as the shared one's map changes whenever another test's move ends. */
    @Test
    void refusesBadRequestsAndIgnoresAMoveToThePresentOwner() {
        Path mongod = MongodBinary.find(System.err::println);
        try (DevCluster sets = DevCluster.start(mongod, null, 3);
                TestRouter own = new TestRouter(sets.map(), sets.shards())) {
            assertRefusalsLeaveTheMap(new Db(own, "db"));
        }
    }

    private static void assertRefusalsLeaveTheMap(Db db) {
        db.admin("{enableSharding: '@', primaryShard: 'shard1'}");
        db.admin("{shardCollection: '@.c', key: {k: 1}}");
        db.admin("{moveRange: '@.c', min: {k: 10}, toShard: 'shard0'}");
        db.ok("{insert: 'c', documents: [{k: 10}]}");
        double version = db.via().metric("shardgate_map_version");

        db.admin("{moveChunk: '@.c', find: {k: 10}, to: 'shard0'}");
        db.admin("{moveRange: '@.c', min: {k: 15}, max: {k: 16}, toShard: 'shard0'}");
        for (String how : List.of(
                "middle: {k: 10}",
                "middle: {k: {$maxKey: 1}}",
                "middle: {x: 1}",
                "middle: {k: [1]}",
                "find: {k: 1}",
                "bounds: [{k: 1}, {k: 2}]",
                "middle: {k: 1}, find: {k: 1}")) {
            db.adminRefuses(2, "{split: '@.c', " + how + "}");
        }
        db.adminRefuses(118, "{split: '@.other', middle: {k: 1}}");
        db.adminRefuses(20, "{mergeChunks: '@.c', bounds: [{k: {$minKey: 1}}, {k: {$maxKey: 1}}]}");
        db.adminRefuses(20, "{mergeChunks: '@.c', bounds: [{k: 10}, {k: 11}]}");
        db.adminRefuses(70, "{moveChunk: '@.c', find: {k: 1}, to: 'nowhere'}");
        db.adminRefuses(61, "{moveChunk: '@.c', find: {k: {$gt: 1}}, to: 'shard2'}");

        db.adminRefuses(2, "{moveRange: '@.c', min: {k: 5}, max: {k: 15}, toShard: 'shard2'}");
        db.adminRefuses(72, "{moveRange: '@.c', toShard: 'shard2'}");

        assertThat(db.via().metric("shardgate_map_version")).isEqualTo(version);
    }

    @ParameterizedTest
    @ValueSource(strings = {"{'a.k': 1}", "{'a.k': 1, x: 1}", "{'a.k': 1, x: -1}"})
    void movesExactlyTheDocumentsOfARange(String index) {
        db.ok("{createIndexes: 'c', indexes: [{key: %s, name: 'i'}]}", index);
        db.admin("{shardCollection: '@.c', key: {'a.k': 1}}");
        List<BsonDocument> cases = docs("""
                [{document: {a: {k: null}}, min: null, max: 0},
                 {document: {}, min: null, max: 0},
                 {document: {a: 7}, min: {$minKey: 1}, max: 0},
                 {document: {a: {k: {$minKey: 1}}}, min: {$minKey: 1}, max: null},
                 {document: {a: {k: {$maxKey: 1}}, x: {$minKey: 1}}, min: 'z', max: {$maxKey: 1}},
                 {document: {a: {k: {$maxKey: 1}}, x: {$maxKey: 1}}, min: 'z', max: {$maxKey: 1}},
                 {document: {a: {k: 5}, x: {$maxKey: 1}}, min: 5.0, max: 6}]""");
        for (BsonDocument each : cases) {
            db.ok("{insert: 'c', documents: [%s]}", each.get("document"));
            for (String shard : List.of("shard0", "shard1")) {
                db.admin(
                        "{moveRange: '@.c', min: %s, max: %s, toShard: '%s', waitForDelete: true}",
                        new BsonDocument("a.k", each.get("min")), new BsonDocument("a.k", each.get("max")), shard);
                assertThat(SHARDS)
                        .allSatisfy(other ->
                                assertThat(db.stored(shard(other), "c")).hasSize(other.equals(shard) ? 1 : 0));
            }
            db.admin("{mergeChunks: '@.c', bounds: [{'a.k': {$minKey: 1}}, {'a.k': {$maxKey: 1}}]}");
            db.ok("{delete: 'c', deletes: [{q: {}, limit: 0}]}");
        }
        db.ok("{insert: 'c', documents: [{a: {k: 4}}, {a: {k: 6}, x: {$maxKey: 1}}]}");
        db.admin("{moveRange: '@.c', min: {'a.k': 5}, max: {'a.k': 6}, toShard: 'shard0'}");
        db.admin("{moveRange: '@.c', min: {'a.k': 7}, toShard: 'shard0'}");
        db.admin("{moveRange: '@.c', max: {'a.k': 4}, toShard: 'shard2'}");
        assertThat(db.owners("c")).containsExactly("shard2", "shard1", "shard0", "shard1", "shard0");
        assertThat(db.batch("{find: 'c'}")).hasSize(2);
    }

    @Test
    void movesAndSplitsHashedRanges() {
        db.admin("{shardCollection: '@.c', key: {k: 'hashed'}}");
        db.ok("{insert: 'c', documents: [{_id: 1}]}");
        for (BsonDocument chunk : db.chunks("c")) {
            String owner = chunk.getString("shard").getValue();
            String next = SHARDS.get((SHARDS.indexOf(owner) + 1) % 3);

            BsonDocument reply = db.runOnAdmin(
                    "{moveChunk: '@.c', bounds: [%s, %s], to: '%s'}", chunk.get("min"), chunk.get("max"), next);
            assertThat(Db.code(reply)).isZero();
        }
        assertThat(db.owners("c")).containsExactly("shard1", "shard2", "shard0");
        db.on(router().client(), "c")
                .insertMany(
                        IntStream.range(0, 30).mapToObj(k -> doc("{k: %s}", k)).toList());
        db.admin("{split: '@.c', find: {k: 7}}");
        db.admin("{split: '@.c', middle: {k: 0}}");
        assertThat(db.chunks("c")).hasSize(5);
        assertThat(db.batch("{find: 'c', filter: {k: {$in: [null, 7, 8, 9]}}}")).hasSize(4);
    }
}
