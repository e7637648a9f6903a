package io.shardgate.proxy.metrics;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.catchThrowable;
import static org.awaitility.Awaitility.await;

import ch.qos.logback.classic.spi.ILoggingEvent;
import ch.qos.logback.core.AppenderBase;
import com.mongodb.ConnectionString;
import com.mongodb.MongoClientSettings;
import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoChangeStreamCursor;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.model.changestream.ChangeStreamDocument;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Valve;
import io.shardgate.proxy.WireClient;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.MongodBinary;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.IntConsumer;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.slf4j.LoggerFactory;

/** Each figure moves by exactly what was done. The cluster is its own, as the shared one has too many collections. */
class MetricsIT {
    private static final Valve VALVE = new Valve();
    private static DevCluster sets;
    private static TestRouter router;

    private final String name = TestCluster.uniqueName("c");
    private MongoCollection<BsonDocument> items;

    @BeforeAll
    static void start() {
        sets = DevCluster.start(MongodBinary.find(System.err::println), null, 2);
        router = new TestRouter(sets.map(), sets.shards(), VALVE);
        router.admin("{enableSharding: 'shop', primaryShard: 'shard0'}");
    }

    @AfterAll
    static void stop() {
        router.close();
        sets.close();
    }

    @BeforeEach
    void shard() {
        router.admin("{shardCollection: 'shop.%s', key: {k: 1}}", name);
        router.admin("{moveRange: 'shop.%s', min: {k: 10}, toShard: 'shard1'}", name);
        items = router.client().getDatabase("shop").getCollection(name, BsonDocument.class);
    }

    @AfterEach
    void open() {
        VALVE.open();
    }

    private static double metric(String series) {
        return router.metric("shardgate_" + series);
    }

    private double ofCollection(String metric, String labels) {
        return metric("collection_%s_total{collection=\"shop.%s\"%s}".formatted(metric, name, labels));
    }

    private static double growth(String series, Runnable action) {
        double before = metric(series);
        action.run();
        return metric(series) - before;
    }

    @Test
    void aCollectionsRequestsAreToldApart() {
        assertThat(ofCollection("requests", ",routing=\"scattered\"")).isZero();
        items.insertMany(List.of(doc("{_id: 1, k: 1}"), doc("{_id: 2, k: 11}")));
        items.find(doc("{k: 11}")).first();
        items.find(doc("{v: 1}")).first();
        items.updateOne(doc("{_id: 2}"), doc("{$set: {v: 1}}"));
        items.updateOne(doc("{k: 1}"), doc("{$set: {k: 12}}"));
        assertThat(catchThrowable(() -> items.updateOne(doc("{_id: 2}"), doc("{$set: {k: 2}}"))))
                .isNotNull();
        assertThat(catchThrowable(() -> items.insertOne(doc("{k: [1]}")))).isNotNull();

        assertThat(ofCollection("requests", ",routing=\"targeted\"")).isEqualTo(4);
        assertThat(ofCollection("requests", ",routing=\"scattered\"")).isEqualTo(3);
        assertThat(ofCollection("shard_requests", ",shard=\"shard0\"")).isEqualTo(5);
        assertThat(ofCollection("shard_requests", ",shard=\"shard1\"")).isEqualTo(6);
        assertThat(ofCollection("errors", "")).isEqualTo(2);
        assertThat(ofCollection("keyless_writes", "")).isEqualTo(2);
        assertThat(ofCollection("key_moves", "")).isEqualTo(1);
        assertThat(ofCollection("refusals", ",rule=\"needs_full_key\"")).isEqualTo(1);
        assertThat(ofCollection("refusals", ",rule=\"bad_key_value\"")).isEqualTo(1);
        assertThat(ofCollection("refusals", ",rule=\"move_in_batch\"")).isZero();

        items.drop();
        assertThat(router.get("/metrics").body()).doesNotContain("shop." + name + "\"");
    }

    @Test
    void aClientsMistakeIsNotTheClustersFault() {
        items.insertOne(doc("{_id: 1, k: 1}"));
        assertThat(growth(
                        "errors_total{cause=\"request\",code=\"DuplicateKey\"}",
                        () -> assertThat(catchThrowable(() -> items.insertOne(doc("{_id: 1, k: 1}"))))
                                .isNotNull()))
                .isOne();
        VALVE.answer((shard, command) -> command.name().equals("distinct"), doc("{ok: 0, code: 10107}"));
        try (WireClient client = new WireClient(router.address())) {
            assertThat(growth(
                            "errors_total{cause=\"cluster\",code=\"HostUnreachable\"}",
                            () -> client.run("shop", "{distinct: '%s', key: 'k'}", name)))
                    .isOne();
        }
    }

    @Test
    void aShardsTimeIsNotTheRouters() {
        items.insertMany(List.of(doc("{k: 1}"), doc("{k: 11}")));
        String whole = "request_duration_seconds_sum{command=\"find\"}";
        String own = "request_router_seconds_sum{command=\"find\"}";
        for (String filter : List.of("{k: 1, $where: 'sleep(100) || true'}", "{$where: 'sleep(100) || true'}")) {
            assertThat(shardTime(whole, own, filter)).isGreaterThanOrEqualTo(0.1);
        }
        assertThat(growth(
                        "shard_requests_total{shard=\"shard1\"}",
                        () -> items.find(doc("{k: 11}")).first()))
                .isOne();
    }

    private double shardTime(String whole, String own, String filter) {
        double before = metric(whole) - metric(own);
        items.find(doc(filter)).first();
        return metric(whole) - metric(own) - before;
    }

    @Test
    void transactionsCountByOutcomeAndShards() {
        String series = "transactions_total{origin=\"%s\",outcome=\"%s\",shards=\"%s\"}";
        try (ClientSession session = router.client().startSession()) {
            assertThat(growth(
                            series.formatted("client", "committed", 2),
                            () -> session.withTransaction(
                                    () -> items.insertMany(session, List.of(doc("{k: 1}"), doc("{k: 11}"))))))
                    .isOne();
            assertThat(growth(series.formatted("client", "aborted", 1), () -> {
                        session.startTransaction();
                        items.insertOne(session, doc("{k: 2}"));
                        session.abortTransaction();
                    }))
                    .isOne();
        }
        assertThat(growth(
                        series.formatted("router", "committed", 2),
                        () -> items.updateOne(doc("{k: 1}"), doc("{$set: {k: 12}}"))))
                .isOne();
    }

    @Test
    void theShardThatHoldsUpAStreamIsNamed() {
        double events = metric("stream_events_total");
        double getMores = metric("request_duration_seconds_count{command=\"getMore\"}");
        try (MongoChangeStreamCursor<ChangeStreamDocument<BsonDocument>> stream =
                items.watch().cursor()) {
            assertThat(metric("streams_open")).isOne();
            VALVE.hold((shard, command) ->
                    shard.equals("shard1") && Set.of("getMore", "aggregate").contains(command.name()));
            items.insertOne(doc("{k: 1}"));
            CompletableFuture<?> event = Background.start(stream::next);

            await().until(() -> metric("stream_holdup_age_seconds{shard=\"shard1\"}") > 1.5);
            assertThat(metric("stream_holdup_age_seconds{shard=\"shard0\"}")).isZero();
            assertThat(metric("stream_token_lag_seconds")).isPositive();
            VALVE.open();
            event.join();

            assertThat(metric("stream_holdup_age_seconds{shard=\"shard1\"}")).isZero();
            assertThat(metric("stream_holdup_seconds_total{shard=\"shard1\"}")).isGreaterThan(1);
            assertThat(metric("stream_delivery_lag_seconds_sum")).isGreaterThan(1);
            assertThat(metric("stream_events_total") - events).isOne();
            assertThat(metric("shard_nudges_total{shard=\"shard1\"}")).isPositive();
        }
        assertThat(metric("request_duration_seconds_count{command=\"getMore\"}"))
                .isEqualTo(getMores);
        await().until(() -> metric("streams_open") == 0);
    }

    @Test
    void madeUpNamesCannotGrowTheSeries() {
        try (TestRouter fresh = new TestRouter(sets.map(), Map.of())) {
            IntConsumer ask = i -> {
                try (WireClient client = new WireClient(fresh.address())) {
                    client.run("admin", "{hello: 1, client: {application: {name: 'app\"\\n%s'}}}", i);
                    client.run("shop", "{find: 'made up %s'}", i);
                    client.run("shop", "{madeUp%s: 1}", i);
                }
            };
            IntStream.range(0, 60).forEach(ask);
            long series = fresh.get("/metrics").body().lines().count();
            IntStream.range(60, 200).forEach(ask);

            assertThat(fresh.get("/metrics").body().lines()).hasSize((int) series);
            assertThat(fresh.metric("shardgate_application_requests_total{application=\"other\",routing=\"targeted\"}"))
                    .isEqualTo(150);
            assertThat(fresh.metric(
                            "shardgate_application_requests_total{application=\"app\\\"\\n0\",routing=\"targeted\"}"))
                    .isOne();
            assertThat(fresh.metric("shardgate_collection_requests_total{collection=\"other\",routing=\"targeted\"}"))
                    .isEqualTo(175);
        }
    }

    @Test
    void theLogHasShapesAndNoValues() {
        List<Map<String, Object>> lines = new CopyOnWriteArrayList<>();
        AppenderBase<ILoggingEvent> appender = new AppenderBase<>() {
            @Override
            protected void append(ILoggingEvent event) {
                Map<String, Object> line = new HashMap<>(Map.of("message", event.getFormattedMessage()));
                event.getKeyValuePairs().forEach(pair -> line.put(pair.key, pair.value));
                lines.add(line);
            }
        };
        appender.start();
        var logger = (ch.qos.logback.classic.Logger) LoggerFactory.getLogger(QueryLog.class);
        logger.setLevel(ch.qos.logback.classic.Level.INFO);
        logger.addAppender(appender);
        try (TestRouter fresh = new TestRouter(sets.map(), Map.of());
                MongoClient client = MongoClients.create(MongoClientSettings.builder()
                        .applyConnectionString(new ConnectionString(fresh.uri()))
                        .applicationName("reports")
                        .build())) {
            MongoCollection<BsonDocument> same = client.getDatabase("shop").getCollection(name, BsonDocument.class);
            items.insertOne(doc("{k: 1}"));
            same.find(doc("{email: 'secret'}")).first();
            same.find(doc("{k: 1, $where: 'sleep(150) || \"secret\"'}")).first();
            assertThat(fresh.admin("{getLog: 'global'}").toJson()).contains("{email: ?}");
        } finally {
            logger.detachAppender(appender);
            logger.setLevel(null);
        }
        assertThat(lines)
                .anySatisfy(line -> assertThat(line)
                        .containsAllEntriesOf(Map.of(
                                "collection",
                                "shop." + name,
                                "shape",
                                "{email: ?}",
                                "application",
                                "reports",
                                "shards",
                                "shard0,shard1",
                                "why",
                                "the filter does not narrow the shard key")));
        assertThat(lines)
                .anySatisfy(line -> assertThat(line)
                        .containsAllEntriesOf(
                                Map.of("message", "Slow request", "shape", "{k: ?, $where: ?}", "shards", "shard0")));
        assertThat(lines.toString()).doesNotContain("secret");
    }

    @Test
    void aMapThatCannotBeReadShows() throws IOException {
        Path map = Path.of(sets.map().substring("file:".length()), "map.json");
        Path aside = Files.move(map, map.resolveSibling("aside"));
        try {
            await().atMost(Duration.ofSeconds(30)).until(() -> metric("map_store_up") == 0);
            assertThat(metric("map_age_seconds")).isPositive();
        } finally {
            Files.move(aside, map);
        }
        await().atMost(Duration.ofSeconds(30)).until(() -> metric("map_store_up") == 1);
    }
}
