package io.shardgate.routing;

import io.shardgate.routing.admin.Drop;
import io.shardgate.routing.admin.RemoveShard;
import io.shardgate.routing.balance.Balancer;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.fence.FenceRecord;
import io.shardgate.routing.fence.Lapses;
import io.shardgate.routing.fence.Lift;
import io.shardgate.routing.move.Mover;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.report.ProgressNotes;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.routing.transaction.Sessions;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executor;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicLong;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** What the router does once a second: renews its leases, and ends what was left unfinished or idle. */
final class Housekeeping {
    private static final Logger LOG = LoggerFactory.getLogger(Housekeeping.class);
    private static final int TICKS_PER_LIFT = 2;
    private static final int TICKS_PER_FORGETTING = 300;
    private static final int TICKS_PER_MAP_READ = 5;
    private static final int TICKS_PER_ADDRESS_REVIEW = 3;

    /**
     * Where in each second this router ticks. A renewal gives an idle shard's streams their time, which counts whole
     * seconds, so one early in the second keeps tokens fresh. The spread keeps routers apart.
     */
    private final long offsetMillis = ThreadLocalRandom.current().nextLong(10, 200);

    private final Cluster cluster;
    private final Cursors cursors;
    private final Sessions sessions;
    private final Mover mover;
    private final Balancer balancer;
    private final Executor background;
    private final Lapses lapses;
    private final ProgressNotes progressNotes;
    private final AtomicLong ticks = new AtomicLong();
    private final Set<String> running = ConcurrentHashMap.newKeySet();
    private final Set<String> failing = ConcurrentHashMap.newKeySet();
    private volatile boolean stopped;

    Housekeeping(
            Cluster cluster, Cursors cursors, Sessions sessions, Mover mover, Balancer balancer, Executor background) {
        this.mover = mover;
        this.balancer = balancer;
        this.cluster = cluster;
        this.cursors = cursors;
        this.sessions = sessions;
        this.background = background;
        this.lapses = new Lapses(cluster.background());
        this.progressNotes = new ProgressNotes(cluster, mover);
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
        balancer.stop();
    }

    private void tick() {
        ticks.incrementAndGet();
        cluster.leases().renewAll();
        cursors.expire();
        sessions.expire();
        for (String shard : cluster.leases().liveShards()) {
            if (!Dialect.of(cluster.maps().current(), shard).has(Dialect.Feature.ROUTER_RECORDS)) {
                continue;
            }
            if (cluster.leases().record(shard).filter(FenceRecord::hasLapses).isPresent()) {
                inBackground("look for stalled routers on shard " + shard, () -> Async.await(lapses.review(shard)));
            }
            cluster.recovery()
                    .sweep(
                            shard,
                            () -> FenceRecord.read(cluster.background(), shard)
                                    .thenApply(record -> record.orElseThrow(() -> ErrorCode.ILLEGAL_OPERATION.error(
                                                    "shard " + shard + " has lost its fence record"))
                                            .routers()));
        }
        ShardMap map = cluster.maps().current();
        if (!map.changes().isEmpty()) {
            inBackground(
                    "end an interrupted change",
                    () -> cluster.changes().endAbandoned(change -> Drop.restOf(cluster, change)));
        }
        if (!map.guards().isEmpty() && isDue(TICKS_PER_LIFT)) {
            inBackground("take down a guard", () -> Lift.allDue(cluster.changes(), cluster.maps(), cluster.leases()));
        }
        mover.tend();
        if (Balancer.isCalledFor(map)) {
            inBackground("run the balancer", balancer::run);
            inBackground("cancel the balancer's move", balancer::review);
        }
        progressNotes.write();
        if (isDue(TICKS_PER_FORGETTING)) {
            inBackground("forget old moves", mover::forgetOld);
        }
        if (!map.departures().draining().isEmpty() && isDue(TICKS_PER_MAP_READ)) {
            inBackground("see whether a draining shard is empty", new RemoveShard(cluster, background)::noteEmptied);
        }
        if (cluster.addresses().hasRemoved()) {
            cluster.recovery().keepOnly(map.shardNames());
            inBackground("disconnect from a removed shard", cluster.addresses()::disconnectRemoved);
        }
        if (isDue(TICKS_PER_MAP_READ)) {
            cluster.maps().refreshSoon();
        }
        if (isDue(TICKS_PER_ADDRESS_REVIEW)) {
            map.shardNames()
                    .forEach(shard -> inBackground(
                            "record the members of shard " + shard,
                            () -> cluster.addresses().review(shard)));
        }
    }

    private boolean isDue(int interval) {
        return ticks.get() % interval == 0;
    }

    /** Skips a chore that is still running, and logs only the first of its failures in a row. */
    private void inBackground(String chore, Runnable work) {
        if (running.add(chore)) {
            CompletableFuture.runAsync(work, background).whenComplete((done, failure) -> {
                if (failure == null) {
                    failing.remove(chore);
                } else if (!stopped && failing.add(chore)) {
                    LOG.warn("Cannot {}: {}", chore, Replies.describe(failure));
                }
                running.remove(chore);
            });
        }
    }
}
