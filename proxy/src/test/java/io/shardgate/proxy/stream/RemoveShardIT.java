package io.shardgate.proxy.stream;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.mongodb.MongoCommandException;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoCursor;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Valve;
import io.shardgate.proxy.WireClient;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.shardmap.Change;
import io.shardgate.shardmap.FileMapStore;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.Scope;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Shards leave a cluster of two and come back, under open streams. */
class RemoveShardIT {
    private static DevCluster sets;
    private static MongoClient setA;
    private static MongoClient setB;

    @TempDir
    Path directory;

    @BeforeAll
    static void startSets() {
        sets = DevCluster.start(MongodBinary.find(System.err::println), null, 2);
        setA = MongoClients.create(uri(0));
        setB = MongoClients.create(uri(1));
    }

    @AfterAll
    static void stopSets() {
        setA.close();
        setB.close();
        sets.close();
    }

    @AfterEach
    void blankTheSets() {
        for (MongoClient set : List.of(setA, setB)) {
            databasesOf(set).forEach(name -> set.getDatabase(name).drop());
        }
    }

    @Test
    void aReplicaSetIsAdoptedWithItsDataGrowsAndShrinksAgain() {
        collection(setA, "app")
                .insertMany(IntStream.range(0, 200)
                        .mapToObj(i -> doc("{_id: %s, k: %s}", i, i))
                        .toList());
        setA.getDatabase("app").runCommand(doc("{createIndexes: 'c', indexes: [{key: {k: 1}, name: 'k'}]}"));
        try (TestRouter router = new TestRouter(map(), Map.of("a", uri(0)));
                TestRouter other = new TestRouter(map(), Map.of())) {
            MongoCollection<BsonDocument> collection = collection(router.client(), "app");
            assertRefused(router, 20, "{removeShard: 'a'}");
            router.admin("{shardCollection: 'app.c', key: {k: 1}}");
            // By an application that has yet to be pointed at the router.
            collection(setA, "late").insertOne(doc("{_id: 1}"));
            router.admin("{addShard: '%s', name: 'b'}", uri(1));
            collection(router.client(), "late").insertOne(doc("{_id: 2}"));
            assertThat(collection(router.client(), "late").countDocuments()).isEqualTo(2);
            router.admin("{moveRange: 'app.c', min: {k: 100}, toShard: 'b', waitForDelete: true}");
            assertThat(router.client()
                            .getDatabase("config")
                            .getCollection("changelog")
                            .distinct("details.to", String.class))
                    .containsExactly("b");
            assertThat(collection(setA, "app").countDocuments()).isEqualTo(100);
            assertThat(collection(setB, "app").countDocuments()).isEqualTo(100);

            try (Watch live = new Watch(other.address(), "admin", null, "{allChangesForCluster: true}", "[]");
                    Watch idle = new Watch(other.address(), "app", "c", "{}", "[]");
                    MongoCursor<BsonDocument> older =
                            collection.find().batchSize(2).cursor()) {
                collection.insertOne(doc("{_id: 200, k: 200}"));
                BsonDocument namingB = live.next().getDocument("_id");
                BsonDocument early = idle.token();

                assertThat(state(router.admin("{removeShard: 'b'}"))).isEqualTo("started");
                BsonDocument waiting = await().atMost(Duration.ofSeconds(60))
                        .until(
                                () -> {
                                    live.getMore("maxTimeMS: 100");
                                    return other.admin("{removeShard: 'b'}");
                                },
                                reply -> reply.containsKey("waitSeconds"));
                assertThat(state(waiting)).isEqualTo("ongoing");
                assertThat(waiting.getNumber("waitSeconds").longValue()).isBetween(1700L, 1801L);
                collection.insertOne(doc("{_id: 201, k: 201}"));
                BsonDocument later = live.next().getDocument("_id");
                complete(router, "b", live);

                assertThat(databasesOf(setB)).isEmpty();
                List<BsonDocument> read = new ArrayList<>();
                older.forEachRemaining(read::add);
                assertThat(read)
                        .doesNotHaveDuplicates()
                        .filteredOn(each -> each.getInt32("k").getValue() < 200)
                        .hasSize(200);
                collection.insertOne(doc("{_id: 202, k: 202}"));
                List<BsonDocument> events = new ArrayList<>(live.next(1));
                assertThat(idle.failure().getInt32("code").getValue()).isEqualTo(286);
                assertLost(other, early);
                assertLost(other, namingB);
                assertRefused(other, 70, "{removeShard: 'b'}");
                await().until(() -> !other.get("/metrics").body().contains("shard=\"b\""));
                try (TestRouter restarted = new TestRouter(map(), Map.of("a", uri(0), "b", uri(1)))) {
                    assertThat(restarted.admin("{listShards: 1}").getArray("shards"))
                            .hasSize(1);
                }

                other.admin("{addShard: '%s', name: 'b'}", uri(1));
                other.admin("{moveRange: 'app.c', min: {k: 100}, toShard: 'b', waitForDelete: true}");
                collection.insertOne(doc("{_id: 203, k: 203}"));
                events.add(live.next());
                assertThat(events.stream().map(event -> event.get("documentKey")))
                        .isEqualTo(docs("[{k: 202, _id: 202}, {k: 203, _id: 203}]"));
                try (Watch resumed = new Watch(router.address(), "app", "c", resume(later), "[]")) {
                    assertThat(resumed.next(2)).isEqualTo(events);
                }
                assertLost(router, namingB);
                assertThat(collection.countDocuments()).isEqualTo(204);
            }
        }
    }

    @Test
    void theFirstShardGoesOnceItsDatabasesAreDroppedAndReturnsUnderAnotherName() {
        try (TestRouter router = new TestRouter(map(), Map.of("a", uri(0)));
                TestRouter other = new TestRouter(map(), Map.of("b", uri(1)))) {
            router.admin("{enableSharding: 'old', primaryShard: 'a'}");
            collection(router.client(), "old").insertOne(doc("{_id: 1}"));
            assertRefused(router, 2, "{removeShard: 'a', retryWindowSeconds: -1}");
            assertThat(router.admin("{removeShard: 'a'}").getArray("dbsToMove").toString())
                    .contains("old");
            assertThat(draining(other)).containsExactly(true, false);
            router.admin("{stopShardDraining: 'a'}");
            assertThat(draining(other)).containsExactly(false, false);
            assertThat(state(router.admin("{removeShard: 'a'}"))).isEqualTo("started");

            assertRefused(other, 20, "{removeShard: 'b'}");
            assertRefused(other, 20, "{enableSharding: 'app', primaryShard: 'a'}");
            assertRefused(other, 115, "{movePrimary: 'old', to: 'b'}");
            router.admin("{shardCollection: 'app.c', key: {k: 'hashed'}}");
            assertRefused(other, 20, "{moveChunk: 'app.c', find: {k: 1}, to: 'a'}");
            assertThat(other.admin("{removeShard: 'a', retryWindowSeconds: 0}").getDocument("remaining"))
                    .isEqualTo(doc("{chunks: NumberLong(0), dbs: NumberLong(1), jumboChunks: NumberLong(0)}"));

            router.client().getDatabase("old").drop();
            assertThat(router.admin("{removeShard: 'a'}")).containsKey("waitSeconds");
            try (Watch live = new Watch(other.address(), "admin", null, "{allChangesForCluster: true}", "[]")) {
                BsonDocument beforeLastUse = live.token();
                collection(router.client(), "old").insertOne(doc("{_id: 2}"));
                router.client().getDatabase("old").drop();
                assertThat(Watch.types(live.next(3))).containsExactly("insert", "drop", "dropDatabase");

                // The record of a commit whose half on the shard is still open.
                MongoCollection<BsonDocument> decisions =
                        setB.getDatabase("shardgate").getCollection("decisions", BsonDocument.class);
                decisions.insertOne(doc("{_id: 'unfinished', committed: true, participants: ['a']}"));
                for (String expected : List.of("the wait starts again", "a commit across shards")) {
                    await().atMost(Duration.ofSeconds(60))
                            .until(() -> note(step(router, "a", live)).contains(expected));
                }
                decisions.deleteOne(doc("{_id: 'unfinished'}"));
                complete(router, "a", live);
                assertLost(other, beforeLastUse);
                assertThat(databasesOf(setA)).isEmpty();

                other.client()
                        .getDatabase("app")
                        .runCommand(doc("{createIndexes: 'c', indexes: [{key: {v: 1}, name: 'v'}]}"));
                collection(other.client(), "old").insertOne(doc("{_id: 3}"));
                assertThat(collection(setB, "old").countDocuments()).isOne();
                router.admin("{addShard: '%s', name: 'again'}", uri(0));
                router.admin("{enableSharding: 'new', primaryShard: 'again'}");
                collection(other.client(), "new").insertOne(doc("{_id: 4}"));
                assertThat(live.next(2).stream().map(event -> event.get("documentKey")))
                        .isEqualTo(docs("[{_id: 3}, {_id: 4}]"));
            }
        }
    }

    @Test
    void anInterruptedCompletionIsUndoneAndASetThatWasNotClearedCanReturn() {
        Valve valve = new Valve();
        try (TestRouter router = new TestRouter(map(), Map.of("a", uri(0)), valve);
                Watch live = new Watch(router.address(), "app", "c", "{}", "[]");
                MapStore store = new FileMapStore(directory)) {
            router.admin("{shardCollection: 'app.c', key: {k: 1}}");
            router.admin("{addShard: '%s', name: 'b'}", uri(1));
            router.admin("{removeShard: 'b'}");
            router.admin("{removeShard: 'b'}");
            Change abandoned = new Change("c", Change.Kind.REMOVE_SHARD, Scope.CLUSTER, "dead");
            await().until(() ->
                    store.compareAndSet(store.load().withChange(abandoned).next()));
            collection(router.client(), "app").insertOne(doc("{_id: 1, k: 1}"));
            assertThat(store.load().changes()).as("writes do not wait for it").contains(abandoned);
            await().atMost(Duration.ofSeconds(30))
                    .until(() -> store.load().changes().isEmpty());
            assertThat(draining(router)).containsExactly(false, true);
            live.next();
            await().until(() -> !live.getMore("maxTimeMS: 100").isEmpty()
                    && Long.parseLong(live.token().getString("_data").getValue().substring(2, 18), 16)
                            >= store.load().departures().emptiedAt("b"));

            valve.script((shard, command) ->
                    command.name().equals("drop") ? ErrorCode.HOST_UNREACHABLE.reply("cut off") : null);
            assertThat(complete(router, "b", live)).containsKey("note");
            assertThat(databasesOf(setB)).containsExactlyInAnyOrder("app", "shardgate");
            valve.open();
            router.admin("{addShard: '%s', name: 'c'}", uri(1));
            router.admin("{moveRange: 'app.c', min: {k: 10}, toShard: 'c'}");
            collection(router.client(), "app").insertOne(doc("{_id: 2, k: 20}"));
            assertThat(live.next().getDocument("documentKey")).isEqualTo(doc("{k: 20, _id: 2}"));
            assertThat(collection(setB, "app").countDocuments()).isOne();
        }
    }

    @Test
    void aMoveToTheShardIsUndoneWhenItsDrainBegins() {
        try (TestRouter router = new TestRouter(map(), Map.of("a", uri(0), "b", uri(1)))) {
            router.admin("{enableSharding: 'app', primaryShard: 'a'}");
            router.admin("{shardCollection: 'app.c', key: {k: 1}}");
            MongoCollection<BsonDocument> collection = collection(router.client(), "app");
            collection.insertMany(IntStream.range(0, 2000)
                    .mapToObj(i -> doc("{_id: %s, k: %s}", i, i))
                    .toList());
            CompletableFuture<?> move = CompletableFuture.runAsync(
                    () -> router.admin("{moveRange: 'app.c', min: {k: 0}, toShard: 'b', maxBytesPerSecond: 1000}"));
            await().atMost(Duration.ofSeconds(30))
                    .until(() -> collection(setB, "app").countDocuments() > 0);

            router.admin("{removeShard: 'b'}");
            assertThatThrownBy(move::join).hasCauseInstanceOf(MongoCommandException.class);
            await().atMost(Duration.ofSeconds(30))
                    .until(() -> router.admin("{removeShard: 'b'}").containsKey("waitSeconds"));
            assertThat(collection(setB, "app").countDocuments()).isZero();
            assertThat(collection.countDocuments()).isEqualTo(2000);
        }
    }

    @Test
    void anErrorStartsNoDrainAndTheNoteSaysWhatHoldsOneUp() {
        Valve valve = new Valve();
        try (TestRouter router = new TestRouter(map(), Map.of("a", uri(0), "b", uri(1)), valve)) {
            router.admin("{enableSharding: 'app', primaryShard: 'a'}");
            router.admin("{shardCollection: 'app.c', key: {k: 1}}");
            router.admin("{enableSharding: 'unused', primaryShard: 'b'}");
            valve.script((shard, command) ->
                    command.name().equals("listCollections") ? ErrorCode.HOST_UNREACHABLE.reply("cut off") : null);
            assertRefused(router, 6, "{removeShard: 'b'}");
            assertThat(draining(router)).containsExactly(false, false);

            // Without sizes the balancer moves nothing.
            valve.open();
            valve.script((shard, command) ->
                    command.name().equals("collStats") ? ErrorCode.HOST_UNREACHABLE.reply("cut off") : null);
            router.admin("{moveRange: 'app.c', min: {k: 0}, toShard: 'b'}");
            router.admin("{removeShard: 'b'}");
            assertThat(note(router.admin("{removeShard: 'b'}"))).contains("ranges of app.c");
            router.admin("{moveRange: 'app.c', min: {k: 0}, toShard: 'a'}");
            for (String database : List.of("app", "unknown")) {
                collection(setB, database).insertOne(doc("{_id: 1}"));
                assertThat(note(router.admin("{removeShard: 'b', retryWindowSeconds: 0}")))
                        .contains("documents in " + database + ".c");
                collection(setB, database).deleteOne(doc("{_id: 1}"));
            }
            assertThat(router.admin("{removeShard: 'b'}")).containsKey("waitSeconds");
        }
    }

    private static BsonDocument complete(TestRouter router, String shard, Watch live) {
        return await().atMost(Duration.ofSeconds(60))
                .until(() -> step(router, shard, live), reply -> state(reply).equals("completed"));
    }

    private static BsonDocument step(TestRouter router, String shard, Watch live) {
        assertThat(live.getMore("maxTimeMS: 100")).containsKey("cursor");
        return router.admin("{removeShard: '%s', retryWindowSeconds: 0}", shard);
    }

    private static String state(BsonDocument reply) {
        return reply.getString("state").getValue();
    }

    private static String note(BsonDocument reply) {
        return reply.getString("note").getValue();
    }

    private static List<Boolean> draining(TestRouter router) {
        List<BsonDocument> shards = router.operator()
                .getDatabase("config")
                .getCollection("shards", BsonDocument.class)
                .find()
                .into(new ArrayList<>());
        assertThat(router.admin("{listShards: 1}").getArray("shards").getValues())
                .isEqualTo(shards);
        return shards.stream().map(shard -> shard.containsKey("draining")).toList();
    }

    private static void assertRefused(TestRouter router, int code, String command) {
        assertThatThrownBy(() -> router.admin(command))
                .isInstanceOfSatisfying(
                        MongoCommandException.class,
                        e -> assertThat(e.getErrorCode()).as("%s", e).isEqualTo(code));
    }

    private static void assertLost(TestRouter router, BsonDocument token) {
        try (WireClient wire = new WireClient(router.address())) {
            BsonDocument reply = wire.run("app", Watch.command("c", resume(token), "[]"));
            assertThat(reply.toJson()).contains("\"code\": 286", "NonResumableChangeStreamError");
        }
    }

    private static String resume(BsonDocument token) {
        return new BsonDocument("resumeAfter", token).toJson();
    }

    private static MongoCollection<BsonDocument> collection(MongoClient client, String database) {
        return client.getDatabase(database).getCollection("c", BsonDocument.class);
    }

    private static List<String> databasesOf(MongoClient set) {
        return set.listDatabaseNames().into(new ArrayList<>()).stream()
                .filter(name -> !Set.of("admin", "config", "local").contains(name))
                .toList();
    }

    private String map() {
        return "file:" + directory;
    }

    private static String uri(int set) {
        return sets.replicaSets().get(set).uri();
    }
}
