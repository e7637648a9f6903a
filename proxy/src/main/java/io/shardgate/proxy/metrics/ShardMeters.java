package io.shardgate.proxy.metrics;

import static java.util.Objects.requireNonNull;

import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.Timer;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.pool.PoolUse;
import io.shardgate.proxy.pool.ShardPools;
import io.shardgate.proxy.pool.Traffic;
import io.shardgate.routing.Router;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.stream.StreamFigures;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.Supplier;

/** The series of each shard in the map. */
final class ShardMeters implements Traffic {
    private record One(Meters meters, LongAdder requests, LongAdder errors, Timer latency, Timer waits) {}

    private final MeterRegistry registry;
    private final Runnable onOverload;
    private final Map<String, One> shards = new ConcurrentHashMap<>();

    ShardMeters(MeterRegistry registry, Runnable onOverload) {
        this.onOverload = onOverload;
        this.registry = registry;
    }

    synchronized void follow(Router router, ShardPools pools) {
        List<String> names = router.cluster().maps().current().shardNames();
        shards.keySet().stream()
                .filter(shard -> !names.contains(shard))
                .forEach(shard -> requireNonNull(shards.remove(shard)).meters().remove());
        names.forEach(shard -> shards.computeIfAbsent(shard, absent -> create(shard, router, pools)));
    }

    private One create(String shard, Router router, ShardPools pools) {
        Meters meters = new Meters(registry, "shard", shard);
        Cluster cluster = router.cluster();
        StreamFigures streams = router.streams();
        meters.flag("shard.primary.known", "Whether the router knows a primary", () -> pools.primaryOf(shard) != null);
        meters.counter("shard.failovers", "New primaries or terms", () -> pools.failovers(shard));
        meters.flag(
                "shard.lease.live",
                "Whether the router holds its lease",
                () -> cluster.leases().isLive(shard));
        meters.counter(
                "shard.nudges",
                "Writes that moved an idle shard's time on",
                () -> cluster.nudger().notes(shard));
        meters.counter(
                "stream.holdup.seconds",
                "The time that events waited for the shard",
                () -> Meters.seconds(streams.holdups(shard)));
        meters.gauge(
                "stream.holdup.age.seconds",
                "For how long the shard has been holding up a merge",
                () -> Meters.seconds(streams.holdupAge(shard)));
        for (Lane lane : Lane.values()) {
            String pool = lane.name().toLowerCase(Locale.ROOT);
            Supplier<PoolUse> use = () -> pools.use(shard, lane);
            String connections = "Connections to the shard's primary";
            meters.gauge("shard.pool.connections", connections, () -> use.get().busy(), "pool", pool, "state", "busy");
            meters.gauge("shard.pool.connections", connections, () -> use.get().idle(), "pool", pool, "state", "idle");
            meters.gauge(
                    "shard.pool.usage.ratio",
                    "How full the fullest pool is",
                    () -> use.get().fullest(),
                    "pool",
                    pool);
            meters.gauge(
                    "shard.pool.waiting",
                    "Commands that wait for a connection or a primary",
                    () -> use.get().waiting(),
                    "pool",
                    pool);
        }
        return new One(
                meters,
                meters.counter("shard.requests", "Commands sent for clients"),
                meters.counter("shard.errors", "Commands that failed through the shard's fault, or could not be sent"),
                meters.histogram(
                        "shard.request.duration",
                        "Time from handing a command to the pool to its reply",
                        Meters.LATENCY),
                meters.histogram("shard.pool.wait", "Waits for a connection or a primary", Meters.LATENCY));
    }

    @Override
    public void answered(String shard, long nanos, Doc reply) {
        One meters = shards.get(shard);
        if (meters != null) {
            meters.requests().increment();
            meters.latency().record(nanos, TimeUnit.NANOSECONDS);
            if (!Replies.isClean(reply) && Errors.isClusters(reply)) {
                meters.errors().increment();
            }
        }
    }

    @Override
    public void overloaded() {
        onOverload.run();
    }

    @Override
    public void queued(String shard, long nanos) {
        One meters = shards.get(shard);
        if (meters != null) {
            meters.waits().record(nanos, TimeUnit.NANOSECONDS);
        }
    }
}
