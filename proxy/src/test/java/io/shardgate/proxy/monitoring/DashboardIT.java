package io.shardgate.proxy.monitoring;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.fasterxml.jackson.databind.JsonNode;
import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoCursor;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Twin;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicInteger;
import org.assertj.core.api.SoftAssertions;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Runs every query of the dashboard in a real Prometheus: on idle routers, and then under an ordinary workload. */
class DashboardIT {
    private static final Map<String, String> ALL =
            Map.of("job", ".+", "instance", ".+", "shard", ".+", "collection", ".+");

    /** The panels that the workload must lift above zero. */
    private static final List<String> MOVING = List.of(
            "Latency p99",
            "Requests",
            "Scattered",
            "Requests by command",
            "Latency p99 by command",
            "Latency",
            "Time in the router and on shards",
            "Load by application",
            "Requests by shard",
            "Latency p99 by shard",
            "Targeted and scattered",
            "Scattered share by collection",
            "Scattered requests by application",
            "Shards per request",
            "Skew",
            "Requests by collection and shard",
            "Keyless writes",
            "Key moves",
            "Which shard holds up the merge",
            "Delivery lag",
            "Open streams",
            "Events delivered",
            "Transactions by outcome",
            "Commits by number of shards",
            "CPU",
            "Heap",
            "Client connections");

    private final AtomicInteger ids = new AtomicInteger();

    @Test
    void everyQueryGivesNumbersWhenIdleAndUnderLoad(@TempDir Path directory) throws IOException {
        Prometheus.assumeInstalled("prometheus");
        Twin twin = Twin.ranged();
        try (TestRouter busy = new TestRouter(TestCluster.map(), Map.of());
                TestRouter idle = new TestRouter(TestCluster.map(), Map.of());
                Prometheus prometheus = new Prometheus(directory, busy, idle);
                MongoClient client = MongoClients.create(busy.uri())) {
            await().atMost(Prometheus.LIMIT)
                    .until(() -> prometheus
                                    .query("count_over_time(shardgate_build_info[1m]) > 2")
                                    .size()
                            == 2);
            // Until a sharded collection has been used, there is no skew to speak of.
            assertNumbers(prometheus, ALL, List.of("Skew"));

            MongoCollection<BsonDocument> collection = twin.on(client);
            try (MongoCursor<?> stream = collection.watch().iterator()) {
                await().atMost(Prometheus.LIMIT)
                        .pollInterval(Duration.ofMillis(50))
                        .untilAsserted(() -> {
                            work(client, collection, stream);
                            assertThat(MOVING)
                                    .allSatisfy(panel -> assertThat(peaks(prometheus, panel))
                                            .as(panel)
                                            .isNotEmpty()
                                            .allMatch(peak -> peak > 0));
                        });
            }
            assertNumbers(prometheus, ALL, List.of());
            assertThat(peaks(prometheus, "Routers up")).containsExactly(2.0);
            for (String panel : List.of("Routers down", "Shards unusable", "Cluster errors", "Stuck commits")) {
                assertThat(peaks(prometheus, panel)).as(panel).containsExactly(0.0);
            }

            Map<String, String> chosen = Map.of(
                    "job",
                    "shardgate",
                    "instance",
                    Prometheus.instance(busy),
                    "shard",
                    "shard1",
                    "collection",
                    twin.namespace());
            assertNumbers(prometheus, chosen, List.of());
            for (Shipped.Variable variable : Shipped.variables()) {
                assertThat(prometheus.labelValues(fill(variable.selector(), chosen), variable.label()))
                        .contains(chosen.get(variable.name()));
            }
        }
    }

    private void work(MongoClient client, MongoCollection<BsonDocument> collection, MongoCursor<?> stream) {
        int id = ids.incrementAndGet();
        collection.insertOne(doc("{_id: %s, k: 1, tag: %s}", id, id));
        assertThat(collection.find(doc("{k: 1}")).into(new ArrayList<>())).isNotEmpty();
        assertThat(collection.find(doc("{tag: %s}", id)).into(new ArrayList<>()))
                .hasSize(1);
        collection.updateOne(doc("{tag: %s}", id), doc("{$set: {seen: true}}"));
        collection.updateOne(doc("{_id: %s, k: 1}", id), doc("{$set: {k: 11}}"));
        try (ClientSession session = client.startSession()) {
            session.withTransaction(() -> collection.insertOne(session, doc("{k: 21}")));
        }
        // The move shows as a delete and an insert.
        for (int event = 0; event < 5; event++) {
            await().atMost(Prometheus.LIMIT).pollDelay(Duration.ZERO).until(() -> stream.tryNext() != null);
        }
    }

    private static void assertNumbers(Prometheus prometheus, Map<String, String> variables, List<String> mayBeEmpty) {
        SoftAssertions.assertSoftly(softly -> {
            for (Shipped.Query query : Shipped.queries()) {
                List<JsonNode> result = prometheus.query(fill(query.expression(), variables));
                if (!mayBeEmpty.contains(query.panel())) {
                    softly.assertThat(result).as("%s", query).isNotEmpty();
                }
                softly.assertThat(result).as("%s", query).allSatisfy(series -> {
                    assertThat(series.at("/value/1").asText()).matches("\\d[\\d.e+-]*");
                    assertThat(PromQl.templateLabels(query.legend())).allMatch(series.path("metric")::has);
                });
            }
        });
    }

    /** The highest value of each of the panel's queries. */
    private static List<Double> peaks(Prometheus prometheus, String panel) {
        return Shipped.queries().stream()
                .filter(query -> query.panel().equals(panel))
                .map(query -> prometheus.query(fill(query.expression(), ALL)).stream()
                        .mapToDouble(series -> series.at("/value/1").asDouble())
                        .max()
                        .orElse(Double.NaN))
                .toList();
    }

    private static String fill(String expression, Map<String, String> variables) {
        String filled = expression.replace("$__rate_interval", "1m");
        for (Map.Entry<String, String> variable : variables.entrySet()) {
            filled = filled.replace("$" + variable.getKey(), variable.getValue());
        }
        assertThat(filled).doesNotContain("$");
        return filled;
    }
}
