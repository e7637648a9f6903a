package io.shardgate.proxy.metrics;

import io.micrometer.core.instrument.Timer;
import io.shardgate.routing.Router;
import io.shardgate.routing.fence.Leases;
import io.shardgate.routing.fence.MapKeeper;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.stream.StreamFigures;
import io.shardgate.routing.transaction.Endings;
import io.shardgate.routing.transaction.Recovery;
import java.time.Duration;
import java.util.List;

/** The series of streams, transactions and the map, which are read from routing when they are scraped. */
final class ClusterMeters {
    private static final List<Duration> LAG = Meters.micros(
            5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 1_000_000, 5_000_000, 30_000_000, 300_000_000);

    private ClusterMeters() {}

    static void register(Meters meters, Router router) {
        Cluster cluster = router.cluster();
        meters.gauge("cursors.open", "Open client cursors, change streams included", router::openCursors);
        streams(meters, router.streams());
        transactions(meters, cluster);
        MoveMeters.register(meters, router);
        map(meters, cluster.maps(), cluster.leases());
    }

    private static void streams(Meters meters, StreamFigures streams) {
        meters.gauge("streams.open", "Open change streams", streams::open);
        meters.counter("stream.events", "Events delivered", streams::events);
        meters.gauge("stream.token.lag.seconds", "The age of the oldest resume point", streams::tokenLagSeconds);
        Timer lag = meters.histogram("stream.delivery.lag", "The age of each batch's oldest event", LAG);
        streams.onDelivery(lag::record);
    }

    private static void transactions(Meters meters, Cluster cluster) {
        cluster.transactions()
                .endings()
                .counts()
                .forEach((kind, count) -> meters.counter(
                        "transactions",
                        "Transactions that have ended",
                        count::doubleValue,
                        "origin",
                        kind.clients() ? "client" : "router",
                        "outcome",
                        kind.outcome(),
                        "shards",
                        kind.shards() + (kind.shards() == Endings.MANY_SHARDS ? "+" : "")));
        Recovery recovery = cluster.recovery();
        meters.gauge("commits.stuck", "Commits across shards that wait for an operator", recovery::stuckCommits);
        meters.gauge(
                "commits.unfinished",
                "Commits across shards that recovery has yet to finish",
                () -> recovery.unfinishedAges().size());
        meters.gauge(
                "commits.unfinished.age.seconds",
                "For how long recovery has known the oldest",
                () -> recovery.unfinishedAges().stream()
                        .mapToDouble(Meters::seconds)
                        .max()
                        .orElse(0));
    }

    private static void map(Meters meters, MapKeeper maps, Leases leases) {
        meters.gauge(
                "map.version",
                "The version of the shard map in use",
                () -> maps.current().version());
        meters.gauge(
                "map.versions.behind",
                "How far the map is below what some shard allows",
                () -> Math.max(0, leases.highestFloor() - maps.current().version()));
        meters.gauge(
                "map.age.seconds",
                "The time since the stored map was last read",
                () -> Meters.seconds(maps.sinceRead()));
        meters.flag("map.store.up", "Whether the last read of the stored map worked", maps::isStoreUp);
        meters.gauge(
                "map.paused.scopes",
                "Collections and databases that a change has paused",
                () -> maps.current().changes().size());
    }
}
