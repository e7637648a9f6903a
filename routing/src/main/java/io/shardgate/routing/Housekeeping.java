package io.shardgate.routing;

import io.shardgate.routing.admin.Drop;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.fence.FenceRecord;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.transaction.Sessions;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicBoolean;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** What the router does once a second: renews its leases, and ends what was left unfinished or idle. */
final class Housekeeping {
    private static final Logger LOG = LoggerFactory.getLogger(Housekeeping.class);
    private static final Duration INTERVAL = Duration.ofSeconds(1);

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
        cluster.scheduler().schedule(INTERVAL, () -> {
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
