package io.shardgate.proxy.pool;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.metrics.Metrics;
import io.shardgate.proxy.net.Loops;
import io.shardgate.proxy.security.Security;
import io.shardgate.proxy.security.SecuritySettings;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Shards;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.Test;

/** Commands that wait for a shard whose gate has not opened. */
class PoolWaitIT {
    private final Metrics metrics = new Metrics(Duration.ZERO);

    /** Pools to one shard, named slow, for which two commands may wait. */
    private ShardPools poolsBehind(Shards.Gate gate, Loops loops) {
        ShardPools pools = new ShardPools(
                "waiting",
                "test",
                loops,
                new ClusterClock(loops),
                new Security(() -> SecuritySettings.NONE),
                2,
                metrics.traffic());
        pools.connect(
                "slow", "mongodb://127.0.0.1:" + TestCluster.oracleAddress().getPort(), gate);
        return pools;
    }

    @Test
    void aCommandWhoseMapIsNoLongerAllowedWhenItsWaitEndsIsNotSent() {
        CompletableFuture<Void> ready = new CompletableFuture<>();
        Shards.Gate gate = new Shards.Gate() {
            @Override
            public CompletableFuture<?> prepare(String shard) {
                return ready;
            }

            @Override
            public boolean allows(String shard, long mapVersion) {
                return mapVersion >= 5;
            }
        };
        try (Loops loops = new Loops();
                ShardPools pools = poolsBehind(gate, loops)) {
            Command ping = Command.admin(Doc.of("ping", 1));
            CompletableFuture<Doc> stale = pools.send("slow", ping.plannedWith(4), Lane.REQUEST);
            CompletableFuture<Doc> fresh = pools.send("slow", ping.plannedWith(5), Lane.REQUEST);

            ready.complete(null);

            assertThat(stale.join().string("errmsg")).contains("not sent");
            assertThat(Replies.isOk(fresh.join())).isTrue();
        }
    }

    @Test
    void onlySoManyWaitUntilTheirMaxTimeMsOrTheShardIsReady() {
        CompletableFuture<Void> gate = new CompletableFuture<>();
        try (Loops loops = new Loops();
                ShardPools pools = poolsBehind(shard -> gate, loops)) {
            CompletableFuture<Doc> patient = pools.send("slow", Command.admin(Doc.of("ping", 1)), Lane.REQUEST);
            Doc hasty = pools.send("slow", Command.admin(Doc.of("ping", 1, "maxTimeMS", 50)), Lane.REQUEST)
                    .join();
            assertThat(hasty.number("code", 0)).isEqualTo(50);
            assertThat(hasty.string("errmsg")).contains("slow");
            assertThat(patient).isNotDone();
            CompletableFuture<Doc> second = pools.send("slow", Command.admin(Doc.of("ping", 1)), Lane.TRANSACTION);
            Doc oneTooMany = pools.send("slow", Command.admin(Doc.of("ping", 1)), Lane.REQUEST)
                    .join();
            assertThat(oneTooMany.string("errmsg")).contains("waitingRequests");
            assertThat(metrics.scrape()).contains("shardgate_refusals_total{limit=\"waitingRequests\"} 1.0");
            assertThat(pools.use("slow", Lane.REQUEST)).isEqualTo(new PoolUse(0, 0, 1, 0));

            gate.complete(null);
            assertThat(List.of(patient.join(), second.join())).allMatch(Replies::isOk);
            await().untilAsserted(
                            () -> assertThat(pools.use("slow", Lane.REQUEST)).isEqualTo(new PoolUse(0, 1, 0, 0)));
        }
    }
}
