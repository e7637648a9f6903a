package io.shardgate.bench;

import java.io.IOException;
import java.util.ArrayList;
import java.util.List;

/** The time from launch to ready, and what idle connections take. */
final class Footprint {
    private static final int LAUNCHES = 5;
    private static final int IDLE_CONNECTIONS = 10_000;

    private Footprint() {}

    static void run(Testbed testbed) throws IOException, InterruptedException {
        List<Double> seconds = new ArrayList<>();
        for (int i = 0; i < LAUNCHES; i++) {
            try (RouterJvm router = testbed.launch(List.of(), List.of())) {
                seconds.add(router.launchTime().toMillis() / 1e3);
            }
        }
        System.out.printf(
                "Seconds from launch to ready, with %d shards: %s%n",
                testbed.shardNames().size(), new Samples(seconds));

        Points.load(testbed.process().address());
        List<RawClient> clients = new ArrayList<>();
        try (RouterJvm router = testbed.launch(List.of("-Xmx256m", "-XX:+ExitOnOutOfMemoryError"), List.of())) {
            long before = router.liveHeapMegabytes();
            for (int i = 0; i < IDLE_CONNECTIONS; i++) {
                clients.add(new RawClient(router.address()));
                Points.reader(clients.get(i)).run();
            }
            System.out.printf(
                    "%,.0f idle connections that have each read a document, with -Xmx256m: live heap from %d to %d MB, %.0f shard connections%n",
                    router.metric("client_connections"),
                    before,
                    router.liveHeapMegabytes(),
                    router.metric("shard_pool_connections"));
            clients.forEach(client -> Points.reader(client).run());
            clients.forEach(RawClient::close);
        }
    }
}
