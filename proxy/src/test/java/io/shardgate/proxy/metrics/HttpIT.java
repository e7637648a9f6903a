package io.shardgate.proxy.metrics;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.function.Consumer;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class HttpIT {
    private final TestRouter router = TestCluster.secondRouter();

    @Test
    void requestsAreCountedWithTheirLatencyAndShards() {
        Twin twin = Twin.ranged();
        twin.on(router.client()).insertOne(doc("{k: 1}"));
        List<String> series = List.of(
                "shardgate_requests_total{command=\"distinct\",outcome=\"ok\"}",
                "shardgate_requests_total{command=\"distinct\",outcome=\"error\"}",
                "shardgate_request_duration_seconds_count{command=\"distinct\"}",
                "shardgate_request_shards_bucket{command=\"distinct\",le=\"1.0\"}",
                "shardgate_request_shards_sum{command=\"distinct\"}");
        try (WireClient client = new WireClient(router.address())) {
            Consumer<String> distinct =
                    query -> client.run(Twin.DATABASE, "{distinct: '%s', key: 'a', query: %s}", twin.name(), query);
            distinct.accept("{}");
            List<Double> before = series.stream().map(router::metric).toList();
            List.of("{k: 1}", "{}", "{k: 1, a: {$nothing: 1}}").forEach(distinct);
            assertThat(IntStream.range(0, series.size()).mapToObj(i -> router.metric(series.get(i)) - before.get(i)))
                    .containsExactly(2.0, 1.0, 3.0, 2.0, 5.0);
        }
        assertThat(router.metric("shardgate_request_duration_seconds_sum{command=\"distinct\"}"))
                .isPositive();
    }

    @Test
    void madeUpCommandsShareOneSeries() {
        String other = "shardgate_requests_total{command=\"other\",outcome=\"error\"}";
        double before = router.metric(other);
        try (WireClient client = new WireClient(router.address())) {
            IntStream.range(0, 5).forEach(i -> client.run("admin", "{madeUp%s: 1}", i));
        }
        assertThat(router.metric(other) - before).isEqualTo(5);
        assertThat(router.get("/metrics").body()).doesNotContain("madeUp");
    }

    @Test
    void everyNameHasThePrefix() {
        assertThat(router.get("/metrics").body().lines())
                .isNotEmpty()
                .allMatch(line -> line.matches("(# (HELP|TYPE) )?shardgate_.*"));
    }

    @ParameterizedTest
    @CsvSource({"/health/live, 200, live", "/health/ready?full, 200, shard2 up", "/other, 404, /metrics"})
    void pathsAnswer(String path, int status, String text) {
        assertThat(router.get(path).statusCode()).isEqualTo(status);
        assertThat(router.get(path).body()).contains(text);
    }

    @Test
    void aRouterWithoutShardsLivesButIsNotReady(@TempDir Path directory) {
        try (TestRouter empty = new TestRouter("file:" + directory, Map.of())) {
            assertThat(empty.get("/health/live").statusCode()).isEqualTo(200);
            assertThat(empty.get("/health/ready").statusCode()).isEqualTo(503);
        }
    }
}
