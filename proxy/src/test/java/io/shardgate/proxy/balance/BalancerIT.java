package io.shardgate.proxy.balance;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.WireClient;
import io.shardgate.proxy.cli.Run;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.shardmap.Balancing;
import io.shardgate.shardmap.FileMapStore;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.time.LocalTime;
import java.time.ZoneOffset;
import java.time.temporal.ChronoUnit;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.IntFunction;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.bson.BsonString;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;

/** The balancer is the whole cluster's, so the cluster is its own. */
class BalancerIT {
    private static final int DOCUMENTS = 600;
    private static DevCluster sets;
    private static TestRouter router;
    private static List<MongoClient> shards;

    @BeforeAll
    static void start() {
        sets = DevCluster.start(MongodBinary.find(System.err::println), null, 3);
        router = new TestRouter(sets.map(), sets.shards());
        router.admin("{enableSharding: 'shop', primaryShard: 'shard0'}");
        shards = IntStream.range(0, 3)
                .mapToObj(i -> MongoClients.create(sets.shards().get("shard" + i)))
                .toList();
    }

    @AfterAll
    static void stop() {
        shards.forEach(MongoClient::close);
        router.close();
        sets.close();
    }

    @AfterEach
    void reset() {
        router.admin("{balancerStop: 1}");
        set("settings", "balancer", "{$unset: {activeWindow: 1, maxBytesPerSecond: 1}}");
        set("settings", "chunksize", "{$unset: {value: 1}}");
        router.client().getDatabase("shop").drop();
    }

    private static ShardMap map() {
        try (FileMapStore store = new FileMapStore(Path.of(sets.map().substring("file:".length())))) {
            return store.load();
        }
    }

    private static List<Move> movesOf(String name) {
        return map().moves().of(new Namespace("shop", name)).all().stream()
                .filter(Move::copies)
                .toList();
    }

    private static MongoCollection<BsonDocument> on(MongoClient client, String name) {
        return client.getDatabase("shop").getCollection(name, BsonDocument.class);
    }

    private static List<Long> counts(String name) {
        return shards.stream().map(shard -> on(shard, name).countDocuments()).toList();
    }

    /** Shards a collection with every range on shard0, and gives it documents of a kilobyte. */
    private static void load(String name, String key, IntFunction<String> fields) {
        router.admin("{shardCollection: 'shop.%s', key: %s}", name, key);
        map().collections().get(new Namespace("shop", name)).ranges().all().stream()
                .filter(range -> !range.shard().equals("shard0"))
                .forEach(range -> router.operator()
                        .getDatabase("admin")
                        .runCommand(doc("{moveRange: 'shop.%s', toShard: 'shard0'}", name)
                                .append("min", range.min().toBson())));
        on(router.client(), name)
                .insertMany(IntStream.range(0, DOCUMENTS)
                        .mapToObj(i -> doc("{_id: %s, %s}", i, fields.apply(i))
                                .append("text", new BsonString("x".repeat(1000))))
                        .toList());
    }

    private static void load(String name) {
        load(name, "{k: 1}", i -> "k: " + i);
    }

    private static BsonDocument run(String database, String json, Object... arguments) {
        try (WireClient client = new WireClient(router.address())) {
            return client.run(database, json, arguments);
        }
    }

    private static BsonDocument update(String collection, String id, String update) {
        return run("config", "{update: '%s', updates: [{q: {_id: '%s'}, u: %s}]}", collection, id, update);
    }

    private static void set(String collection, String id, String update) {
        assertThat(update(collection, id, update)).containsAllEntriesOf(doc("{ok: 1.0, n: 1}"));
    }

    private static BsonDocument read(String collection, String id) {
        return router.operator()
                .getDatabase("config")
                .getCollection(collection, BsonDocument.class)
                .find(doc("{_id: '%s'}", id))
                .first();
    }

    private static String noteOn(Move move) {
        return read("changelog", move.id())
                .getDocument("details")
                .getString("note")
                .getValue();
    }

    private static void setWindow(int fromHours, int toHours) {
        LocalTime now = LocalTime.now(ZoneOffset.UTC).truncatedTo(ChronoUnit.MINUTES);
        String window = "{start: '%s', stop: '%s'}".formatted(now.plusHours(fromHours), now.plusHours(toHours));
        set("settings", "balancer", "{$set: {activeWindow: " + window + "}}");
    }

    private static void until(Callable<Boolean> condition) {
        await().atMost(Duration.ofSeconds(90)).until(condition);
    }

    private static boolean isCompliant(String name) {
        return router.admin("{balancerCollectionStatus: 'shop.%s'}", name)
                .getBoolean("balancerCompliant")
                .getValue();
    }

    private static void awaitEven(String name) {
        until(() -> isCompliant(name));
        assertThat(counts(name)).as(name).allSatisfy(count -> assertThat(count).isBetween(180L, 220L));
        assertThat(on(router.client(), name).countDocuments()).isEqualTo(DOCUMENTS);
    }

    private static void assertVerified() {
        Run verify = Run.of("verify", "--map", sets.map());
        assertThat(verify.status()).as("%s", verify).isZero();
    }

    private static long rounds() {
        return router.admin("{balancerStatus: 1}")
                .getNumber("numBalancerRounds")
                .longValue();
    }

    private static void awaitWholeRound() {
        long before = rounds();
        until(() -> rounds() >= before + 2);
    }

    @Test
    void everyKindOfKeyEvensOutInFewMovesAndThenTheMapRests() {
        load("hashed", "{k: 'hashed'}", i -> "k: " + i);
        load("compound", "{'a.b': 1, k: 1}", i -> i % 2 == 0 ? "k: " + i : "a: {b: 's'}, k: '" + i + "'");
        load("lumpy", "{k: 1}", i -> "k: " + (i < 500 ? 0 : i));
        load("highest", "{k: 1}", i -> "k: " + (i < 480 ? "{$maxKey: 1}" : i));
        assertThat(router.admin("{balancerCollectionStatus: 'shop.hashed'}"))
                .containsAllEntriesOf(
                        doc("{chunkSize: 128, balancerCompliant: false, firstComplianceViolation: 'chunksImbalance'}"));
        assertThat(router.admin("{balancerStatus: 1}"))
                .containsAllEntriesOf(doc("{mode: 'off', inBalancerRound: false}"));

        router.admin("{balancerStart: 1}");
        for (String name : List.of("hashed", "compound")) {
            awaitEven(name);
            assertThat(movesOf(name))
                    .hasSize(2)
                    .allSatisfy(move -> assertThat(noteOn(move)).isEqualTo("success"));
        }
        until(() -> isCompliant("lumpy")
                && isCompliant("highest")
                && !map().balancing().claim().evening());
        assertThat(counts("highest")).containsExactlyInAnyOrder(481L, 119L, 0L);
        assertThat(counts("lumpy")).containsExactlyInAnyOrder(500L, 100L, 0L);

        long version = map().version();
        awaitWholeRound();
        assertThat(map().version()).isEqualTo(version);
    }

    @Test
    void writesThroughTwoRoutersLoseNothingWhileItWorks() {
        load("busy", "{k: 1}", i -> "k: %s, v: 0".formatted(i));
        List<BsonDocument> expected = new ArrayList<>();
        AtomicBoolean writing = new AtomicBoolean(true);
        try (TestRouter other = new TestRouter(sets.map(), sets.shards())) {
            List<CompletableFuture<List<BsonDocument>>> writers = List.of(
                    Background.start(() -> new Churn(on(router.client(), "busy"), 0).runWhile(writing::get)),
                    Background.start(() -> new Churn(on(other.client(), "busy"), 1).runWhile(writing::get)));
            try {
                router.admin("{balancerStart: 1}");
                // On a slow machine the writes may keep a move from switching, so they end in any case.
                Instant end = Instant.now().plusSeconds(15);
                until(() -> {
                    assertVerified();
                    return movesOf("busy").stream().filter(Move::hasSwitched).count() >= 2
                            || Instant.now().isAfter(end);
                });
            } finally {
                writing.set(false);
                writers.forEach(writer -> expected.addAll(writer.join()));
            }
        }

        awaitEven("busy");
        assertThat(shards.stream().flatMap(shard -> on(shard, "busy").find().into(new ArrayList<>()).stream()))
                .containsExactlyInAnyOrderElementsOf(expected);
        assertVerified();
    }

    @Test
    void theWindowAnOptOutAndAFailingMoveHoldUpOnlyWhatTheyConcern() {
        load("clash");
        router.admin("{moveRange: 'shop.clash', min: {k: 1000}, toShard: 'shard1'}");
        router.admin("{moveRange: 'shop.clash', min: {k: 2000}, toShard: 'shard2'}");
        on(router.client(), "clash").insertOne(doc("{_id: 0, k: 1000}"));
        on(router.client(), "clash").insertOne(doc("{_id: 0, k: 2000}"));
        load("kept");
        load("plain");
        set("collections", "shop.kept", "{$set: {noBalance: true}}");
        setWindow(1, -1);
        router.admin("{balancerStart: 1}");
        awaitWholeRound();
        assertThat(movesOf("plain")).isEmpty();

        setWindow(-1, 1);
        awaitEven("plain");
        assertThat(movesOf("kept")).isEmpty();
        assertThat(movesOf("clash")).isNotEmpty().noneMatch(Move::hasSwitched);
        assertThat(on(router.client(), "clash").countDocuments()).isEqualTo(DOCUMENTS + 2);
    }

    @Test
    void aShardDrainsWhateverTheSettingsSay() {
        load("leaving");
        router.admin("{moveRange: 'shop.leaving', min: {k: 0}, toShard: 'shard2'}");
        on(router.client(), "leaving").insertOne(doc("{_id: -1, k: {$maxKey: 1}}"));
        set("collections", "shop.leaving", "{$set: {noBalance: true}}");
        setWindow(1, -1);
        router.admin("{removeShard: 'shard2'}");
        try {
            until(() -> isCompliant("leaving"));
            assertThat(counts("leaving"))
                    .satisfiesExactly(
                            count -> assertThat(count).isBetween(290L, 310L),
                            count -> assertThat(count).isBetween(290L, 310L),
                            count -> assertThat(count).isZero());
            assertThat(on(router.client(), "leaving").countDocuments()).isEqualTo(DOCUMENTS + 1);
        } finally {
            router.admin("{stopShardDraining: 'shard2'}");
        }
    }

    @Test
    void stoppingThroughAnotherRouterUndoesTheRunningMove() {
        load("slow");
        set("settings", "balancer", "{$set: {maxBytesPerSecond: 1000}}");
        router.admin("{balancerStart: 1}");
        until(() -> !movesOf("slow").isEmpty());
        try (TestRouter other = new TestRouter(sets.map(), sets.shards())) {
            assertThat(other.admin("{balancerStatus: 1}"))
                    .containsAllEntriesOf(doc("{mode: 'full', inBalancerRound: true}"));
            other.admin("{balancerStop: 1}");
            assertThat(movesOf("slow")).singleElement().matches(move -> move.isDone() && !move.hasSwitched());
            assertThat(noteOn(movesOf("slow").get(0))).isEqualTo("aborted");
            assertThat(counts("slow")).containsExactly(600L, 0L, 0L);
        }
        until(() -> map().balancing().claim().equals(Balancing.Claim.NONE));
    }

    @Test
    void anotherRouterTakesOverInTheMiddleOfAMove() {
        load("orphan");
        set("settings", "balancer", "{$set: {maxBytesPerSecond: 1000}}");
        router.admin("{balancerStart: 1}");
        until(() -> !movesOf("orphan").isEmpty());
        String first = map().balancing().claim().router();

        TestRouter leaving = router;
        router = new TestRouter(sets.map(), sets.shards());
        leaving.close();
        set("settings", "balancer", "{$unset: {maxBytesPerSecond: 1}}");
        awaitEven("orphan");
        assertThat(map().balancing().claim().router()).isNotEmpty().isNotEqualTo(first);
    }

    @Test
    void settingsAreReadBackAndFollowTheirCollection() {
        set("settings", "chunksize", "{$set: {_id: 'chunksize', value: 64}}");
        set("settings", "balancer", "{$set: {activeWindow: {start: '23:00', stop: '6:00'}, maxBytesPerSecond: 5e6}}");
        assertThat(read("settings", "chunksize")).isEqualTo(doc("{_id: 'chunksize', value: 64}"));
        assertThat(read("settings", "balancer"))
                .isEqualTo(doc("{_id: 'balancer', mode: 'off', stopped: true,"
                        + " activeWindow: {start: '23:00', stop: '06:00'}, maxBytesPerSecond: NumberLong(5000000)}"));

        router.admin("{shardCollection: 'shop.old', key: {k: 1}}");
        set("collections", "shop.old", "{$set: {noBalance: true}}");
        router.admin("{configureCollectionBalancing: 'shop.old', chunkSize: 2}");
        router.admin("{renameCollection: 'shop.old', to: 'shop.new'}");
        assertThat(read("collections", "shop.new"))
                .containsAllEntriesOf(doc("{noBalance: true, maxChunkSizeBytes: NumberLong(2097152)}"));
        assertThat(update("collections", "shop.old", "{$set: {noBalance: true}}"))
                .containsAllEntriesOf(doc("{ok: 1.0, n: 0}"));
        on(router.client(), "new").drop();
        assertThat(map().balancing().rules()).isEmpty();
    }

    @Test
    void otherWritesToConfigAreRefusedAndChangeNothing() {
        router.admin("{shardCollection: 'shop.c', key: {k: 1}}");
        Balancing before = map().balancing().withClaim(Balancing.Claim.NONE);
        assertThat(List.of(
                        update("settings", "balancer", "{$set: {stopped: false, _secondaryThrottle: true}}"),
                        update("settings", "balancer", "{stopped: false}"),
                        update("settings", "balancer", "[{$set: {stopped: false}}]"),
                        update("settings", "chunksize", "{$inc: {value: 1}}"),
                        update("settings", "autosplit", "{$set: {enabled: true}}"),
                        update("collections", "shop.c", "{$set: {unique: true}}"),
                        update("shards", "shard0", "{$set: {draining: true}}"),
                        run("config", "{update: 'settings', updates: [{q: {}, u: {$set: {stopped: false}}}]}"),
                        run("config", "{insert: 'settings', documents: [{_id: 'chunksize', value: 1}]}"),
                        run("config", "{delete: 'chunks', deletes: [{q: {}, limit: 0}]}")))
                .allSatisfy(reply -> assertThat(reply).containsAllEntriesOf(doc("{ok: 0.0, code: 115}")));
        assertThat(List.of(
                        update("settings", "chunksize", "{$set: {value: 0}}"),
                        update("settings", "chunksize", "{$set: {value: NaN}}"),
                        update("settings", "balancer", "{$set: {maxBytesPerSecond: -1}}"),
                        run("admin", "{moveRange: 'shop.c', min: {k: 0}, toShard: 'shard1', maxBytesPerSecond: 0.5}"),
                        run("admin", "{moveChunk: 'shop.c', find: {k: 0}, to: 'shard1', maxBytesPerSecond: NaN}"),
                        update("settings", "balancer", "{$set: {mode: 'on'}}"),
                        update("settings", "balancer", "{$set: {activeWindow: {start: '24:00', stop: '6:00'}}}"),
                        update("settings", "balancer", "{$set: {activeWindow: {start: '6:00', stop: '06:00'}}}"),
                        update("settings", "balancer", "{$set: {activeWindow: {start: '6:00'}}}")))
                .allSatisfy(reply -> assertThat(reply).containsAllEntriesOf(doc("{ok: 0.0, code: 2}")));
        assertThat(map().balancing().withClaim(Balancing.Claim.NONE)).isEqualTo(before);
    }
}
