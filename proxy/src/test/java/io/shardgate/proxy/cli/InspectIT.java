package io.shardgate.proxy.cli;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.TestUsers;
import io.shardgate.proxy.WireClient;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.proxy.security.SecuritySettings;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.function.UnaryOperator;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.bson.BsonValue;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.MethodOrderer;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestMethodOrder;
import org.junit.jupiter.api.io.TempDir;

/** What operators see of a cluster with users. The last test stops its routers and then a shard. */
@TestMethodOrder(MethodOrderer.OrderAnnotation.class)
class InspectIT {
    private static final Duration LIMIT = Duration.ofSeconds(30);

    /** May list operations and end them, but neither read ranges nor move them. */
    private static final String WATCHER = "watcher";

    @TempDir
    private static Path directory;

    private static DevCluster sets;
    private static TestRouter mover;
    private static TestRouter other;
    private static String config;

    @BeforeAll
    static void start() {
        TestUsers users = new TestUsers(directory);
        sets = DevCluster.start(
                MongodBinary.find(System.err::println),
                directory.resolve("sets"),
                2,
                users.mongodArguments().toArray(String[]::new));
        sets.shards().values().parallelStream().forEach(uri -> {
            TestUsers.provision(uri);
            try (MongoClient root = MongoClients.create(TestUsers.uri(uri, TestUsers.ROOT))) {
                root.getDatabase("admin")
                        .runCommand(
                                doc(
                                        "{createRole: 'watch', roles: [], privileges: [{resource: {cluster: true}, actions: ['inprog', 'killop']}]}"));
                TestUsers.create(root, WATCHER, "['watch']");
            }
        });
        SecuritySettings settings = users.settings(TestUsers.APP, TestUsers.OPERATOR, WATCHER);
        config = users.write("shardgate.yaml", """
                map: '%s'
                account: {name: shardgate, passwordFile: shardgate.password}
                users: [{name: app, passwordFile: app.password}]
                """.formatted(sets.map())).toString();
        mover = new TestRouter(sets.map(), sets.shards(), () -> settings, UnaryOperator.identity());
        other = new TestRouter(sets.map(), Map.of(), () -> settings, UnaryOperator.identity());
        mover.admin("{enableSharding: 'shop', primaryShard: 'shard0'}");
        mover.admin("{shardCollection: 'shop.orders', key: {k: 1}}");
        mover.admin("{shardCollection: 'shop.é\\u001b[2J', key: {k: 1}}");
        MongoCollection<BsonDocument> orders =
                mover.client().getDatabase("shop").getCollection("orders", BsonDocument.class);
        orders.insertMany(IntStream.range(0, 400)
                .mapToObj(i -> doc("{_id: %s, k: %s}", i, 777_000 + i))
                .toList());
    }

    @AfterAll
    static void stop() {
        if (mover != null) {
            mover.close();
            other.close();
        }
        sets.close();
    }

    private static BsonDocument as(String user, String command, Object... arguments) {
        try (WireClient client = WireClient.anonymous(other.address()).logIn(user)) {
            return client.run("admin", command, arguments);
        }
    }

    private static List<BsonDocument> moves(String user, String filter) {
        return as(user, "{currentOp: 1, desc: 'move'%s}", filter).getArray("inprog").stream()
                .map(BsonValue::asDocument)
                .toList();
    }

    private static BsonDocument status(int expected) {
        Run run = Run.of("status", "--config", config, "--json");
        assertThat(run.status()).as("%s", run).isEqualTo(expected);
        assertThat(run.out()).matches("[ -~\\r\\n]*");
        return BsonDocument.parse(run.out());
    }

    private static double metric(TestRouter router, String series) {
        return router.metric("shardgate_" + series);
    }

    @Test
    @Order(1)
    void aMoveShowsEverywhereAndKillOpUndoesIt() {
        // The throttle holds it after its first batch.
        CompletableFuture<BsonDocument> moving = CompletableFuture.supplyAsync(
                () -> mover.admin(
                        "{moveRange: 'shop.orders', min: {k: 777100}, toShard: 'shard1', maxBytesPerSecond: 1}"),
                task -> new Thread(task).start());
        await().atMost(LIMIT)
                .until(() ->
                        moves(TestUsers.OPERATOR, ", 'progress.done': {$gt: 0}").size() == 1);

        BsonDocument move = moves(TestUsers.OPERATOR, "").get(0);
        String opid = move.getString("opid").getValue();
        long done = move.getDocument("progress").getNumber("done").longValue();
        assertThat(move.getDocument("command"))
                .isEqualTo(
                        doc(
                                "{moveRange: 'shop.orders', min: {k: 777100}, max: {k: {$maxKey: 1}}, fromShard: 'shard0', toShard: 'shard1'}"));
        assertThat(move.getString("msg").getValue()).isEqualTo("copying, " + done + " of 300 documents");
        assertThat(moves(TestUsers.OPERATOR, ", ns: 'shop.other'")).isEmpty();
        assertThat(moves(TestUsers.OPERATOR, ", $ownOps: true")).isEmpty();
        assertThat(mover.admin(
                                "{aggregate: 1, cursor: {}, pipeline: [{$currentOp: {allUsers: true}}, {$match: {desc: 'move'}}, {$project: {phase: 1}}]}")
                        .getDocument("cursor")
                        .getArray("firstBatch"))
                .containsExactly(doc("{phase: 'copying'}"));

        assertThat(moves(WATCHER, "").get(0).getDocument("command"))
                .containsOnlyKeys("moveRange", "fromShard", "toShard");
        assertThat(moves(WATCHER, ", 'command.min.k': 777100")).isEmpty();
        assertThat(as(TestUsers.APP, "{currentOp: 1}").getNumber("code").intValue())
                .isEqualTo(13);
        assertThat(as(WATCHER, "{killOp: 1, op: '%s'}", opid).getNumber("code").intValue())
                .isEqualTo(13);

        assertThat(mover.admin("{aggregate: 1, cursor: {}, pipeline: [{$shardedDataDistribution: {}}]}")
                        .getDocument("cursor")
                        .getArray("firstBatch"))
                .contains(doc("""
                        {ns: 'shop.orders', shards: [
                          {shardName: 'shard0', numOrphanedDocs: 0, numOwnedDocuments: 400, ownedSizeBytes: 8400, orphanedSizeBytes: 0},
                          {shardName: 'shard1', numOrphanedDocs: %s, numOwnedDocuments: 0, ownedSizeBytes: 0, orphanedSizeBytes: %s}]}""", done, done * 21));
        assertThat(metric(other, "moves_unfinished{phase=\"copying\"}")).isOne();
        assertThat(metric(mover, "move_copied_documents_total")).isEqualTo((double) done);
        assertThat(metric(mover, "move_remaining_documents")).isEqualTo(300.0 - done);
        assertThat(mover.get("/").body())
                .contains("<progress value=\"" + done + "\" max=\"300\">")
                .doesNotContain("777100");
        assertThat(other.get("/").body())
                .contains("<h2>Moves</h2>", "on router")
                .doesNotContain("777100");

        assertThat(status(0).getArray("moves").get(0).asDocument())
                .containsOnlyKeys(
                        "id", "namespace", "min", "max", "from", "to", "phase", "started", "router", "progress");
        assertThat(Run.of("status", "--config", config).out())
                .containsPattern("shop.orders +shard0 +shard1 +copying .* of 300 documents");
        try (MongoClient root = MongoClients.create(TestUsers.uri(sets.shards().get("shard1"), TestUsers.ROOT))) {
            BsonDocument stored = root.getDatabase("shardgate")
                    .getCollection("moves", BsonDocument.class)
                    .find(doc("{_id: '%s:progress'}", opid.substring("move:".length())))
                    .first();
            assertThat(stored)
                    .containsOnlyKeys(
                            "_id", "format", "version", "at", "step", "documents", "expectedDocuments", "bytes")
                    .containsAllEntriesOf(doc("{format: 1, step: 'copying', expectedDocuments: NumberLong(300)}"));
        }
        Run verify = Run.of("verify", "--config", config);
        assertThat(verify.out()).as("%s", verify).contains("Read " + (400 + done) + " documents", "no fault");

        assertThat(as(TestUsers.OPERATOR, "{killOp: 1, op: '%s'}", opid)
                        .getNumber("cancelled")
                        .intValue())
                .isOne();
        assertThatThrownBy(moving::join).hasMessageContaining("cancelled");
        await().atMost(LIMIT).until(() -> moves(TestUsers.OPERATOR, "").isEmpty());
        assertThat(as(TestUsers.OPERATOR, "{killOp: 1, op: '%s'}", opid)
                        .getNumber("cancelled")
                        .intValue())
                .isZero();
        assertThat(metric(mover, "moves_total{outcome=\"undone\"}")).isOne();
        assertThat(metric(mover, "move_deleted_documents_total")).isEqualTo((double) done);
    }

    @Test
    @Order(2)
    void statusPrintsTheClusterAndKeepsNamesText() {
        mover.admin("{moveRange: 'shop.orders', min: {k: 777100}, toShard: 'shard1', waitForDelete: true}");
        assertThat(metric(mover, "moves_total{outcome=\"switched\"}")).isOne();
        assertThat(metric(mover, "move_pauses_total")).isPositive();

        BsonDocument status = status(0);
        assertThat(status.keySet())
                .containsExactly(
                        "format",
                        "time",
                        "map",
                        "shards",
                        "routers",
                        "balancer",
                        "databases",
                        "collections",
                        "moves",
                        "changes");
        assertThat(status.getArray("routers"))
                .extracting(router ->
                        router.asDocument().getString("address").getValue().replaceFirst(".*:", ""))
                .containsExactlyInAnyOrder(
                        String.valueOf(mover.address().getPort()),
                        String.valueOf(other.address().getPort()));
        BsonDocument shard = status.getArray("shards").get(1).asDocument();
        assertThat(shard).containsAllEntriesOf(doc("{name: 'shard1', draining: false, problem: null}"));
        assertThat(sets.shards().get("shard1"))
                .contains(shard.getString("primary").getValue());
        assertThat(status.getDocument("balancer"))
                .isEqualTo(doc("{enabled: false, window: null, rangeMegabytes: 128.0, bytesPerSecond: 0}"));
        assertThat(status.getArray("databases")).containsExactly(doc("{name: 'shop', home: 'shard0'}"));
        assertThat(status.getArray("collections").get(0)).isEqualTo(doc("""
                {namespace: 'shop.orders', key: {k: 1}, unique: false, noBalance: false,
                 shards: [{shard: 'shard0', ranges: 1, documents: 100, bytes: 2100}, {shard: 'shard1', ranges: 1, documents: 300, bytes: 6300}],
                 ranges: [{min: {k: {$minKey: 1}}, max: {k: 777100}, shard: 'shard0'}, {min: {k: 777100}, max: {k: {$maxKey: 1}}, shard: 'shard1'}]}"""));
        assertThat(status.getArray("collections")
                        .get(1)
                        .asDocument()
                        .getString("namespace")
                        .getValue())
                .isEqualTo("shop.é\u001b[2J");

        assertThat(Run.of("status", "--config", config).out())
                .contains("shop.é\\u001b[2J", "{\"k\": 777100} to {\"k\": MaxKey}", "Moves: none", "Balancer: off")
                .containsPattern("shard1 +1 +300 +6.2 KiB")
                .doesNotContain("\u001b");
        Run withoutAccount = Run.of("status", "--map", sets.map());
        assertThat(withoutAccount.status()).isOne();
        assertThat(withoutAccount.err()).contains("shard shard0", "authentication");
    }

    @Test
    @Order(3)
    void theShippedRolesAreEnoughToRemoveAShardAndAddItAgain() {
        String remove = "{removeShard: 'shard1', retryWindowSeconds: 0}";
        String uri = sets.shards().get("shard1");
        assertThat(as(TestUsers.APP, remove).getNumber("code").intValue()).isEqualTo(13);

        BsonDocument completed = await().atMost(LIMIT.multipliedBy(3))
                .until(
                        () -> other.admin(remove),
                        reply -> reply.getString("state").getValue().equals("completed"));

        assertThat(completed).doesNotContainKey("note");
        try (MongoClient root = MongoClients.create(TestUsers.uri(uri, TestUsers.ROOT))) {
            assertThat(root.listDatabaseNames()).containsExactlyInAnyOrder("admin", "config", "local");
        }
        assertThat(status(0).getArray("shards")).hasSize(1);
        assertThat(Run.of("verify", "--config", config).out()).contains("Read 400 documents", "no fault");
        mover.admin("{addShard: '%s', name: 'shard1'}", uri);
        mover.admin("{moveRange: 'shop.orders', min: {k: 777100}, toShard: 'shard1', waitForDelete: true}");
        assertThat(other.client().getDatabase("shop").getCollection("orders").countDocuments())
                .isEqualTo(400);
    }

    @Test
    @Order(4)
    void neitherNeedsARouterAndBothNameAShardThatIsDown() {
        mover.close();
        other.close();
        mover = null;
        try (MongoClient root = MongoClients.create(TestUsers.uri(sets.shards().get("shard0"), TestUsers.ROOT))) {
            root.getDatabase("shop").getCollection("orders", BsonDocument.class).insertOne(doc("{_id: 399, k: 1}"));
            assertThat(Run.of("verify", "--config", config).out()).contains("{\"_id\": 399} is on shard0 and shard1");

            // As between the halves of a commit that inserts it on one shard and deletes it on the other.
            MongoCollection<BsonDocument> intents =
                    root.getDatabase("shardgate").getCollection("intents", BsonDocument.class);
            intents.insertOne(doc("{_id: 'half', decider: 'shard1'}"));
            CompletableFuture<Run> waiting = CompletableFuture.supplyAsync(
                    () -> Run.of("verify", "--config", config), task -> new Thread(task).start());
            MongoCollection<BsonDocument> profile = profileOf(root);
            await().atMost(LIMIT).until(() -> profile.countDocuments(doc("{ns: 'shardgate.markers'}")) > 1);
            root.getDatabase("shop").getCollection("orders").deleteOne(doc("{_id: 399}"));
            assertThat(waiting.join().status()).as("%s", waiting.join()).isZero();
        }

        sets.replicaSets().get(1).close();
        CompletableFuture<Run> verify = CompletableFuture.supplyAsync(
                () -> Run.of("verify", "--config", config), task -> new Thread(task).start());
        BsonDocument status = status(1);
        assertThat(status.getArray("routers")).isEmpty();
        assertThat(status.getArray("shards")
                        .get(1)
                        .asDocument()
                        .getString("problem")
                        .getValue())
                .contains("cannot reach the primary of shard shard1");
        assertThat(status.getArray("collections").get(0).asDocument().getArray("shards"))
                .extracting(share -> share.asDocument().get("documents").isNull())
                .containsExactly(false, true);
        assertThat(verify.join().status()).isOne();
        assertThat(verify.join().err()).hasLineCount(1).contains("could not finish", "shard shard1");
        assertThat(verify.join().out()).isEmpty();
    }

    private static MongoCollection<BsonDocument> profileOf(MongoClient root) {
        root.getDatabase("shardgate").runCommand(doc("{profile: 2}"));
        return root.getDatabase("shardgate").getCollection("system.profile", BsonDocument.class);
    }
}
