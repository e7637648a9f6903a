package io.shardgate.proxy.dev;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.dev.DemoWorkload.Job;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class DemoIT {
    /** Parts of the names of series that must rise. */
    private static final List<String> MOVING = List.of(
            "application_requests_total{application=\"storefront\",routing=\"targeted\"",
            "application_requests_total{application=\"reports\",routing=\"scattered\"",
            "application_errors_total{application=\"warehouse\"",
            "errors_total{cause=\"request\",code=\"DuplicateKey\"",
            "slow_requests_total",
            "collection_keyless_writes_total{collection=\"demo_shop.orders\"",
            "collection_key_moves_total{collection=\"demo_shop.orders\"",
            "collection_refusals_total{collection=\"demo_shop.orders\",rule=\"needs_full_key\"",
            "transactions_total{origin=\"client\",outcome=\"committed\",shards=\"1\"",
            "transactions_total{origin=\"client\",outcome=\"committed\",shards=\"2\"",
            "transactions_total{origin=\"client\",outcome=\"aborted\"",
            "streams_open",
            "stream_events_total");

    private static double sum(String metrics, String series) {
        return metrics.lines()
                .filter(line -> line.startsWith("shardgate_" + series))
                .mapToDouble(line -> Double.parseDouble(line.substring(line.lastIndexOf(' '))))
                .sum();
    }

    @Test
    void itMovesTheMetricsAndLeavesNothingOpen() {
        try (TestRouter router = new TestRouter(TestCluster.map(), Map.of())) {
            Demo demo = Demo.start(router.uri(), TestCluster.SHARDS);
            try (demo) {
                await().atMost(Duration.ofMinutes(1)).untilAsserted(() -> {
                    String metrics = router.get("/metrics").body();
                    assertThat(MOVING)
                            .filteredOn(series -> sum(metrics, series) == 0)
                            .isEmpty();
                });
            }
            await().until(() -> router.metric("shardgate_cursors_open") == 0);
        }
    }

    @Test
    void everyJobWorksAndTheDataStaysBounded() {
        DemoShop shop = new DemoShop(TestCluster.router().client());
        Random random = new Random(2);
        shop.open(TestCluster.SHARDS, random);
        List<Job> jobs = new DemoWorkload(shop, shop, shop, random).jobs();
        IntStream.range(0, 2).forEach(round -> jobs.forEach(job -> job.work().run()));
        shop.open(TestCluster.SHARDS, random);

        assertThat(shop.customers().countDocuments()).isEqualTo(DemoShop.CUSTOMERS);
        assertThat(shop.orders().find().map(order -> order.getLong("_id")).into(new ArrayList<>()))
                .hasSize(DemoShop.ORDERS)
                .doesNotHaveDuplicates()
                .doesNotContain(0L, 1L);
        assertThat(TestCluster.SHARDS)
                .map(shard -> new DemoShop(TestCluster.shard(shard)).orders().countDocuments())
                .allMatch(count -> count > 0);
    }
}
