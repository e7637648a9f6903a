package io.shardgate.routing;

import io.shardgate.routing.admin.Drop;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.fence.FenceRecord;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.routing.transaction.Sessions;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicBoolean;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** What the router does once a second: renews its leases, and ends what was left unfinished or idle. */
final class Housekeeping {
    private static final Logger LOG = LoggerFactory.getLogger(Housekeeping.class);

    /**
     * Where in each second this router ticks. A renewal gives an idle shard's streams their time, which counts whole
     * seconds, so one early in the second keeps tokens fresh. The spread keeps routers apart.
     */
    private final long offsetMillis = ThreadLocalRandom.current().nextLong(10, 200);

    private final Cluster cluster;
    private final Cursors cursors;
    private final Sessions sessions;
    private final Executor background;
    private final AtomicBoolean endingChanges = new AtomicBoolean();
    private volatile boolean stopped;

    Housekeeping(Cluster cluster, Cursors cursors, Sessions sessions, Executor background) {
        this.cluster = cluster;
        this.cursors = cursors;
        this.sessions = sessions;
        this.background = background;
    }

    void start() {
        long sinceTick = Math.floorMod(cluster.scheduler().wallTime().toEpochMilli() - offsetMillis + 100, 1000L) - 100;
        cluster.scheduler().schedule(Duration.ofMillis(1000 - sinceTick), () -> {
            if (!stopped) {
                start();
                tick();
            }
        });
    }

    void stop() {
        stopped = true;
    }

    private void tick() {
        cluster.leases().renewAll();
        cursors.expire();
        sessions.expire();
        for (String shard : cluster.leases().liveShards()) {
            if (!Dialect.of(cluster.maps().current(), shard).has(Dialect.Feature.ROUTER_RECORDS)) {
                continue;
            }
            cluster.recovery()
                    .sweep(
                            shard,
                            () -> FenceRecord.read(cluster.background(), shard)
                                    .thenApply(record -> record.orElseThrow(() -> ErrorCode.ILLEGAL_OPERATION.error(
                                                    "shard " + shard + " has lost its fence record"))
                                            .routers()));
        }
        if (!cluster.maps().current().changes().isEmpty() && endingChanges.compareAndSet(false, true)) {
            CompletableFuture.runAsync(
                            () -> cluster.changes().endAbandoned(change -> Drop.restOf(cluster, change)), background)
                    .whenComplete((done, failure) -> {
                        endingChanges.set(false);
                        if (failure != null) {
                            LOG.warn("Cannot end an interrupted change: {}", Replies.describe(failure));
                        }
                    });
        }
    }
}
