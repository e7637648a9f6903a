package io.shardgate.proxy.admin;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.TestCluster.SHARDS;
import static io.shardgate.proxy.TestCluster.router;
import static io.shardgate.proxy.TestCluster.secondRouter;
import static io.shardgate.proxy.TestCluster.shard;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.MongoCursor;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Valve;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.CompletableFuture;
import org.bson.BsonDocument;
import org.bson.BsonTimestamp;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

class RenameIT {
    private static final List<BsonDocument> DOCUMENTS = docs("[{_id: 1, k: 1}, {_id: 2, k: 20}]");

    private final Db db = Db.fresh();

    @BeforeEach
    void fill() {
        db.admin("{shardCollection: '@.c', key: {k: 1}}");
        db.admin("{moveRange: '@.c', min: {k: 10}, toShard: 'shard2'}");
        db.on(router().client(), "c").insertMany(DOCUMENTS);
    }

    @Test
    void movesDocumentsRangesAndIndexesToTheNewName() {
        BsonDocument definition = db.commonDefinition("c");
        db.ok("{create: 'v', viewOn: 'd'}");
        db.admin("{renameCollection: '@.c', to: '@.d'}");
        assertThat(db.stored(secondRouter().client(), "d")).isEqualTo(DOCUMENTS);
        assertThat(db.commonDefinition("d")).isEqualTo(definition);
        assertThat(db.commonDefinition("c")).isEmpty();
        assertThat(db.owners("d")).containsExactly("shard1", "shard2");
        assertThat(db.owners("c")).isEmpty();
        assertThat(db.listedViews()).containsExactly("v");
        db.adminRefuses(26, "{renameCollection: '@.c', to: '@.d', dropTarget: true}");
    }

    @Test
    void anUnshardedSourceReplacesAShardedTargetEverywhere() {
        db.ok("{insert: 'plain', documents: [{_id: 9, k: 90}]}");
        db.admin("{renameCollection: '@.plain', to: '@.c', dropTarget: true}");
        assertThat(db.stored(secondRouter().client(), "c")).containsExactly(doc("{_id: 9, k: 90}"));
        assertThat(db.definitions(shard("shard2"))).isEmpty();
        assertThat(db.owners("c")).isEmpty();
    }

    @Test
    void aStreamShowsOneEventAndEachNamesKeyOfTheTime() {
        db.admin("{shardCollection: '@.d', key: {j: 'hashed'}}");
        BsonTimestamp start =
                db.ok("{insert: 'd', documents: [{_id: 3, j: 3, k: 3}]}").getTimestamp("operationTime");
        db.ok("{insert: 'c', documents: [{_id: 4, j: 4, k: 40}]}");
        db.admin("{renameCollection: '@.c', to: '@.d', dropTarget: true}");
        db.ok("{insert: 'd', documents: [{_id: 5, j: 5, k: 50}]}");
        db.ok("{insert: 'c', documents: [{_id: 6, j: 6, k: 60}]}");
        List<BsonDocument> seen = new ArrayList<>();
        try (MongoCursor<BsonDocument> events = secondRouter()
                .client()
                .getDatabase(db.name())
                .watch(
                        docs(
                                "[{$match: {operationType: {$ne: 'drop'}}}, {$project: {on: '$ns.coll', to: '$to.coll', documentKey: 1}}]"))
                .startAtOperationTime(start)
                .withDocumentClass(BsonDocument.class)
                .cursor()) {
            while (seen.size() < 5) {
                BsonDocument event = await().pollDelay(Duration.ZERO).until(events::tryNext, Objects::nonNull);
                BsonDocument fields = new BsonDocument();
                fields.putAll(event);
                fields.remove("_id");
                seen.add(fields);
            }
        }
        assertThat(seen)
                .isEqualTo(
                        docs(
                                "[{on: 'd', documentKey: {j: 3, _id: 3}}, {on: 'c', documentKey: {k: 40, _id: 4}},"
                                        + " {on: 'c', to: 'd'}, {on: 'd', documentKey: {k: 50, _id: 5}}, {on: 'c', documentKey: {_id: 6}}]"));
    }

    @Test
    void aRefusalChangesNothing() {
        db.ok("{create: 'plain'}");
        db.ok("{create: 'v', viewOn: 'plain'}");
        db.on(shard("shard0"), "stray").insertOne(doc("{_id: 1}"));
        List<?> before =
                SHARDS.stream().map(each -> db.definitions(shard(each))).toList();
        db.adminRefuses(48, "{renameCollection: '@.c', to: '@.plain'}");
        db.adminRefuses(48, "{renameCollection: '@.plain', to: '@.c'}");
        db.adminRefuses(48, "{renameCollection: '@.c', to: '@.v', dropTarget: true}");
        db.adminRefuses(115, "{renameCollection: '@.v', to: '@.c', dropTarget: true}");
        for (String target : List.of("c", "system.js", "stray")) {
            db.adminRefuses(20, "{renameCollection: '@.c', to: '@.%s', dropTarget: true}", target);
        }
        for (String target : List.of("a$b", ".a", "n".repeat(235))) {
            db.adminRefuses(73, "{renameCollection: '@.c', to: '@.%s'}", target);
        }
        db.adminRefuses(115, "{renameCollection: '@.c', to: '@x.c'}");
        db.refuses(13, "{renameCollection: '@.c', to: '@.d'}");
        assertThat(SHARDS.stream().map(each -> db.definitions(shard(each))).toList())
                .isEqualTo(before);
        assertThat(db.stored(router().client(), "c")).isEqualTo(DOCUMENTS);
    }

    @Test
    void crossesDatabasesThatShareAHome() {
        db.ok("{insert: 'plain', documents: [{_id: 1}]}");
        db.admin("{enableSharding: '@far', primaryShard: 'shard0'}");
        db.adminRefuses(115, "{renameCollection: '@.plain', to: '@far.plain'}");
        db.admin("{renameCollection: '@.plain', to: '@near.moved'}");
        assertThat(db.sibling(db.name() + "near").stored(secondRouter().client(), "moved"))
                .containsExactly(doc("{_id: 1}"));
        db.adminRefuses(115, "{renameCollection: '@near.moved', to: '@.c', dropTarget: true}");
    }

    @Test
    void anotherRouterFinishesItAndTheLateStepDoesNoHarm() {
        Valve valve = new Valve();
        try (TestRouter dying = new TestRouter(TestCluster.map(), Map.of(), valve)) {
            valve.holdEverythingFrom(
                    (shard, command) -> shard.equals("shard1") && command.name().equals("renameCollection"));
            CompletableFuture<BsonDocument> rename =
                    Background.start(() -> db.through(dying).runOnAdmin("{renameCollection: '@.c', to: '@.d'}"));
            valve.awaitHeld();
            assertThat(db.stored(router().client(), "d")).isEqualTo(DOCUMENTS);
            db.ok("{insert: 'c', documents: [{_id: 'new'}]}");
            valve.open();
            assertThat(Db.code(rename.join())).isPositive();
        }
        assertThat(db.stored(router().client(), "d")).isEqualTo(DOCUMENTS);
        assertThat(db.stored(router().client(), "c")).containsExactly(doc("{_id: 'new'}"));
    }
}
