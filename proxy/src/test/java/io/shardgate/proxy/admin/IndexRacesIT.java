package io.shardgate.proxy.admin;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.TestCluster.secondRouter;
import static io.shardgate.proxy.TestCluster.shard;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.MongoCollection;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Valve;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import org.bson.BsonDocument;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

class IndexRacesIT {
    private static final String CREATE = "{createIndexes: 'c', indexes: [{key: {a: 1}, name: 'a'}]}";

    /** Records of this form are on users' shards, so it must never be edited to make a test pass. */
    private static final String LOCK_FORMAT_1 =
            "{_id: {$uuid: '00000000-0000-4000-8000-000000000001'}, format: 1, namespace: '%s.c', router: '%s', shared: true}";

    private final Db db = Db.fresh();
    private final Valve valve = new Valve();

    @BeforeEach
    void shardTheCollection() {
        db.admin("{shardCollection: '@.c', key: {_id: 'hashed'}}");
    }

    @Test
    void aDropWaitsForABuildWhileTrafficGoesOn() {
        try (TestRouter slow = new TestRouter(TestCluster.map(), Map.of(), valve)) {
            valve.hold(
                    (shard, command) -> shard.equals("shard1") && command.name().equals("createIndexes"));
            CompletableFuture<?> build = Background.start(() -> db.through(slow).ok(CREATE));
            valve.awaitHeld();
            db.refuses(50, "{dropIndexes: 'c', index: 'a', maxTimeMS: 100}");
            CompletableFuture<?> drop = Background.start(() -> db.ok("{dropIndexes: 'c', index: 'a'}"));
            db.through(secondRouter()).ok("{insert: 'c', documents: [{_id: 1}, {_id: 2}, {_id: 3}]}");
            assertThat(drop).isNotDone();
            valve.open();
            build.join();
            drop.join();
        }
        assertThat(db.commonIndexes("c")).containsExactlyInAnyOrder("_id_", "_id_hashed");
    }

    @Test
    void anInterruptedBuildIsShownAndARepeatFinishesIt() {
        try (TestRouter cut = new TestRouter(TestCluster.map(), Map.of(), valve)) {
            valve.answer(
                    (shard, command) -> shard.equals("shard1") && command.name().equals("createIndexes"),
                    doc("{ok: 0, code: 6, errmsg: 'unreachable'}"));
            db.through(cut).refuses(6, CREATE);
        }
        assertThat(db.batch("{listIndexes: 'c'}"))
                .last()
                .isEqualTo(doc("{v: 2, key: {a: 1}, name: 'a', missingOnShards: ['shard1']}"));
        db.ok(CREATE);
        assertThat(db.batch("{listIndexes: 'c'}")).last().isEqualTo(doc("{v: 2, key: {a: 1}, name: 'a'}"));
        shard("shard2").getDatabase(db.name()).runCommand(doc("{collMod: 'c', index: {name: 'a', hidden: true}}"));
        assertThat(db.batch("{listIndexes: 'c'}"))
                .last()
                .isEqualTo(doc("{v: 2, key: {a: 1}, name: 'a', differentOnShards: ['shard2']}"));
    }

    @Test
    void aListIsDroppedWholeOrNotAtAll() {
        db.ok("{createIndexes: 'c', indexes: [{key: {a: 1}, name: 'a'}, {key: {b: 1}, name: 'b'}]}");
        db.refuses(27, "{dropIndexes: 'c', index: ['a', 'absent']}");
        assertThat(db.commonIndexes("c")).contains("a", "b");
        db.on(shard("shard0"), "c").dropIndex("a");
        db.ok("{dropIndexes: 'c', index: ['a', 'b']}");
        assertThat(db.commonIndexes("c")).doesNotContain("a", "b");
    }

    @Test
    void aLockCountsOnlyWhileItsRouterLives() {
        db.ok(CREATE);
        Db records = db.sibling("shardgate");
        MongoCollection<BsonDocument> locks = records.on(shard("shard0"), "definitionLocks");
        String live = db.via()
                .idAmong(records.stored(shard("shard0"), "fence").get(0).getDocument("leases"))
                .orElseThrow();
        locks.insertOne(doc(LOCK_FORMAT_1, db.name(), live));
        db.ok(CREATE);
        db.refuses(50, "{dropIndexes: 'c', index: 'a', maxTimeMS: 100}");
        locks.replaceOne(
                doc("{_id: {$uuid: '00000000-0000-4000-8000-000000000001'}}"), doc(LOCK_FORMAT_1, db.name(), "gone"));
        db.ok("{dropIndexes: 'c', index: 'a'}");
        assertThat(db.commonIndexes("c")).doesNotContain("a");
    }
}
