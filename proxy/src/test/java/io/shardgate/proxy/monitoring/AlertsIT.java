package io.shardgate.proxy.monitoring;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.mongodb.MongoException;
import com.mongodb.client.MongoCollection;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.MongodBinary;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.concurrent.TimeUnit;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Harms a cluster of its own, and watches the shipped alerts fire in a real Prometheus. */
class AlertsIT {
    @Test
    void realTroubleFiresItsAlert(@TempDir Path directory) throws IOException {
        Path mongod = MongodBinary.find(System.err::println);
        Prometheus.assumeInstalled("prometheus");
        try (DevCluster cluster = DevCluster.start(mongod, null, 2);
                TestRouter router = new TestRouter(cluster.map(), cluster.shards());
                TestRouter second = new TestRouter(cluster.map(), cluster.shards());
                Prometheus prometheus = new Prometheus(directory, router, second)) {
            router.admin("{enableSharding: 'shop', primaryShard: 'shard0'}");
            router.admin("{shardCollection: 'shop.orders', key: {k: 1}}");
            router.admin("{moveRange: 'shop.orders', min: {k: 10}, toShard: 'shard1'}");
            MongoCollection<BsonDocument> orders =
                    router.client().getDatabase("shop").getCollection("orders", BsonDocument.class);
            awaitAllWell(prometheus);

            awaitAlert(prometheus, "ShardgateScatterShare: .* shop.orders ", () -> find(orders, "{total: 5}"));
            awaitAlert(prometheus, "ShardgateSkew: Shard shard1 .* shop.orders", () -> find(orders, "{k: 11}"));

            String stopped = Prometheus.instance(second);
            stop(second);
            awaitAlert(prometheus, "ShardgateRouterDown: Router " + stopped + " ", () -> {});

            cluster.replicaSets().get(1).primary().kill();
            awaitAlert(prometheus, "ShardgateNoPrimary: Shard shard1 ", () -> {});
            awaitAlert(
                    prometheus,
                    "ShardgateErrorRate: ",
                    () -> assertThatThrownBy(() -> orders.find(doc("{k: 11}"))
                                    .maxTime(100, TimeUnit.MILLISECONDS)
                                    .first())
                            .isInstanceOf(MongoException.class));

            Files.writeString(cluster.directory().resolve("map/map.json"), "damaged");
            awaitAlert(prometheus, "ShardgateMapStale: Router " + Prometheus.instance(router) + " ", () -> {});

            assertThat(prometheus.firing()).noneMatch(alert -> alert.contains("shard0"));
            assertThat(prometheus.ruleHealth()).containsOnly("ok");
        }
    }

    /** Closing it again at the end is harmless. */
    private static void stop(TestRouter router) {
        router.close();
    }

    private static void awaitAllWell(Prometheus prometheus) {
        await().atMost(Prometheus.LIMIT).untilAsserted(() -> {
            assertThat(prometheus.query("count_over_time(shardgate_build_info[1m]) > 2"))
                    .hasSize(2);
            assertThat(prometheus.ruleHealth()).hasSameSizeAs(Shipped.alerts()).containsOnly("ok");
            assertThat(prometheus.query("ALERTS")).isEmpty();
        });
    }

    private static void find(MongoCollection<BsonDocument> collection, String filter) {
        for (int i = 0; i < 20; i++) {
            assertThat(collection.find(doc(filter)).first()).isNull();
        }
    }

    private static void awaitAlert(Prometheus prometheus, String pattern, Runnable meanwhile) {
        await().atMost(Prometheus.LIMIT).pollInterval(Duration.ofMillis(50)).untilAsserted(() -> {
            meanwhile.run();
            assertThat(prometheus.firing()).anyMatch(alert -> alert.matches(pattern + ".*"));
        });
    }
}
