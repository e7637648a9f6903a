package io.shardgate.proxy.consul;

import static io.shardgate.proxy.Json.doc;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.google.gson.JsonObject;
import com.mongodb.MongoServerException;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import io.shardgate.proxy.consul.TestConsul.Reply;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.ShardMap;
import java.io.IOException;
import java.io.InputStream;
import java.net.URI;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.AtomicReference;
import org.awaitility.core.ConditionFactory;
import org.bson.BsonDocument;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Two router processes and two shards, with the map in Consul. */
class ConsulIT {
    private static final String PREFIX = "clusters/main";
    private static final Duration LONGER_THAN_A_LEASE = Duration.ofSeconds(5);

    @TempDir
    static Path directory;

    private static final List<AutoCloseable> STARTED = new ArrayList<>();
    private static DevCluster sets;
    private static TestConsul consul;
    private static MapStore store;
    private static Launched firstRouter;
    private static Launched secondRouter;
    private static MongoClient first;
    private static MongoClient second;

    @BeforeAll
    static void start() throws IOException {
        consul = started(new TestConsul(directory));
        store = started(consul.store(PREFIX));
        firstRouter = serve();
        secondRouter = serve();
        sets = started(DevCluster.start(MongodBinary.find(System.err::println), null, 2));
        first = started(MongoClients.create(firstRouter.uri()));
        second = started(MongoClients.create(secondRouter.uri()));
        sets.shards().forEach((name, uri) -> admin(first, "{addShard: '%s', name: '%s'}", uri, name));
        admin(second, "{enableSharding: 'db', primaryShard: 'shard0'}");
    }

    @AfterAll
    static void stop() throws Exception {
        for (AutoCloseable each : STARTED) {
            each.close();
        }
    }

    @AfterEach
    void theTokenStaysSecret() throws IOException {
        consul.heal();
        assertThat(List.of(
                        firstRouter.output(),
                        secondRouter.output(),
                        consul.requests.toString(),
                        admin(first, "{getCmdLineOpts: 1}").toJson()))
                .noneMatch(text -> text.contains(TestConsul.TOKEN));
    }

    @Test
    void aChangeBindsARouterWhoseWatchHearsNothing() {
        CountDownLatch ended = new CountDownLatch(1);
        consul.interpose(request -> {
            Reply reply = consul.backend.handle(request);
            if (request.query().containsKey("wait")) {
                ended.await();
            }
            return reply;
        });
        try {
            admin(first, "{shardCollection: 'db.bound', key: {_id: 1}}");
            // Both watches have now been woken, and their next answers are held back.
            assertThat(collection(second, "bound").countDocuments()).isZero();
            admin(first, "{moveRange: 'db.bound', min: {_id: 10}, max: {_id: 20}, toShard: 'shard1'}");
            collection(second, "bound").insertOne(doc("{_id: 15}"));
        } finally {
            ended.countDown();
        }
        assertThat(storedOn("shard0", "bound")).isEmpty();
        assertThat(storedOn("shard1", "bound")).containsExactly(doc("{_id: 15}"));
    }

    @Test
    void trafficOutlivesAnOutageAndAdministrationFailsClearly() throws IOException {
        admin(first, "{shardCollection: 'db.outage', key: {_id: 'hashed'}}");
        assertThat(collection(second, "outage").countDocuments()).isZero();
        consul.stop();
        try {
            assertRefused(() -> admin(first, "{split: 'db.outage', middle: {_id: 5}}"), "no answer from Consul");
            assertRefused(() -> insertInto(second, "unborn"), "no answer from Consul");
            AtomicLong written = new AtomicLong();
            patiently().during(LONGER_THAN_A_LEASE).until(() -> {
                collection(first, "outage").insertOne(doc("{_id: %s}", written.incrementAndGet()));
                return collection(second, "outage").countDocuments() == written.get();
            });
            assertThat(storedOn("shard1", "outage")).isNotEmpty();
            assertThat(second.listDatabaseNames()).contains("db");
            assertThat(second.getDatabase("unborn").getCollection("c").countDocuments())
                    .isZero();
        } finally {
            consul.restart();
        }
        // This raises no fence, so only the watches can tell of it.
        assertThat(store.compareAndSet(store.load().next())).isTrue();
        awaitVersion(store.load().version());
        insertInto(second, "unborn");
        admin(first, "{split: 'db.outage', middle: {_id: 5}}");
    }

    @Test
    void aRestoredOrVanishedMapIsRefusedUntilTheBackupIsImported() throws IOException {
        byte[] snapshot = consul.call("GET", "snapshot");
        admin(first, "{shardCollection: 'db.restored', key: {_id: 'hashed'}}");
        ShardMap newest = store.load();
        awaitVersion(newest.version());
        Path backup = directory.resolve("backup.json");
        assertThat(map("export", backup)).startsWith("exported map " + newest.id());

        consul.call("PUT", "snapshot", snapshot);
        assertRefused(() -> insertInto(second, "later"), "has gone back to version");
        consul.call("DELETE", "kv/" + PREFIX + "?recurse");
        assertRefused(() -> insertInto(second, "later"), "it is missing");
        collection(second, "restored").insertOne(doc("{_id: 1}"));
        assertThat(collection(first, "restored").countDocuments()).isOne();
        assertThat(consul.dump(PREFIX)).isEmpty();

        assertThat(map("import", backup)).startsWith("imported map " + newest.id());
        assertThat(store.load()).isEqualTo(newest);
        insertInto(second, "later");
        assertThat(first.getDatabase("later").getCollection("c").countDocuments())
                .isOne();
    }

    @Test
    void aRouterIsRegisteredForAsLongAsItRuns() throws IOException {
        Launched third = serve();
        String http = third.httpAddress();
        JsonObject service = patiently().until(() -> serviceAt(http), found -> found != null);
        assertThat(service.get("Service").getAsString()).isEqualTo("shardgate");
        assertThat(third.uri()).contains("//" + service.get("Address").getAsString() + ":" + service.get("Port"));

        AtomicReference<String> registration = new AtomicReference<>();
        consul.interpose(request -> {
            if (request.uri().getPath().endsWith("/register")) {
                registration.set(new String(request.body(), UTF_8));
            }
            return consul.backend.handle(request);
        });
        consul.call("PUT", "agent/service/deregister/" + service.get("ID").getAsString());
        patiently().until(() -> serviceAt(http) != null);
        assertThat(registration.get()).contains("\"HTTP\":\"http://" + http + "/health/ready\"");

        third.terminate();
        assertThat(serviceAt(http)).isNull();
        assertThat(consul.services()).hasSize(2);
    }

    private static JsonObject serviceAt(String http) {
        return consul.services().stream()
                .filter(each -> each.getAsJsonObject("Meta")
                        .get("metrics_address")
                        .getAsString()
                        .equals(http))
                .findFirst()
                .orElse(null);
    }

    private static void awaitVersion(long version) throws IOException {
        for (Launched router : List.of(firstRouter, secondRouter)) {
            URI metrics = URI.create("http://" + router.httpAddress() + "/metrics");
            patiently().untilAsserted(() -> {
                try (InputStream in = metrics.toURL().openStream()) {
                    assertThat(new String(in.readAllBytes(), UTF_8))
                            .contains("shardgate_map_version " + version + ".0");
                }
            });
        }
    }

    private static Launched serve() throws IOException {
        String anyPort = "127.0.0.1:0";
        return started(new Launched(
                directory, "serve", "--map", consul.location(PREFIX), "--listen", anyPort, "--http", anyPort));
    }

    private static String map(String verb, Path file) throws IOException {
        try (Launched run = new Launched(directory, "map", verb, "--map", consul.location(PREFIX), file.toString())) {
            assertThat(run.exitStatus()).as(run.output()).isZero();
            return run.output();
        }
    }

    private static <T extends AutoCloseable> T started(T part) {
        STARTED.add(0, part);
        return part;
    }

    private static ConditionFactory patiently() {
        return await().atMost(Duration.ofMinutes(1));
    }

    private static void assertRefused(Runnable command, String reason) {
        assertThatThrownBy(command::run)
                .isInstanceOfSatisfying(
                        MongoServerException.class,
                        error -> assertThat(error.getCode()).isEqualTo(96))
                .hasMessageContaining(reason);
    }

    private static BsonDocument admin(MongoClient client, String json, Object... arguments) {
        return client.getDatabase("admin").runCommand(doc(json, arguments), BsonDocument.class);
    }

    private static void insertInto(MongoClient client, String database) {
        client.getDatabase(database).getCollection("c", BsonDocument.class).insertOne(doc("{}"));
    }

    private static MongoCollection<BsonDocument> collection(MongoClient client, String name) {
        return client.getDatabase("db").getCollection(name, BsonDocument.class);
    }

    private static List<BsonDocument> storedOn(String shard, String name) {
        try (MongoClient direct = MongoClients.create(sets.shards().get(shard))) {
            return collection(direct, name).find().into(new ArrayList<>());
        }
    }
}
