package io.shardgate.proxy.http;

import io.netty.util.NetUtil;
import io.shardgate.proxy.http.ClusterStatus.LeaseState;
import io.shardgate.proxy.http.ClusterStatus.MoveState;
import io.shardgate.proxy.http.ClusterStatus.Pause;
import io.shardgate.proxy.http.ClusterStatus.RouterState;
import io.shardgate.proxy.http.ClusterStatus.ShardState;
import io.shardgate.proxy.metrics.Metrics;
import io.shardgate.proxy.pool.ShardPools;
import io.shardgate.routing.Router;
import io.shardgate.routing.fence.FenceRecord.Holder;
import io.shardgate.routing.fence.Leases;
import io.shardgate.routing.move.Mover;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.report.MoveProgress;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.ShardMap;
import java.net.InetSocketAddress;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.function.BooleanSupplier;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/** Gathers the status from what the router has in memory. It asks no shard, so it answers when they are down. */
public final class StatusSource {
    private static final int MOST_SHAPES = 10;

    private final Cluster cluster;
    private final Mover mover;
    private final ShardPools pools;
    private final Metrics metrics;
    private final BooleanSupplier stopping;
    private final String version;

    public StatusSource(Router router, ShardPools pools, Metrics metrics, BooleanSupplier stopping, String version) {
        this.cluster = router.cluster();
        this.mover = router.mover();
        this.pools = pools;
        this.metrics = metrics;
        this.stopping = stopping;
        this.version = version;
    }

    /** Walks the whole map, so it is not for an event loop. */
    public ClusterStatus read() {
        ShardMap map = cluster.maps().current();
        return new ClusterStatus(
                cluster.scheduler().wallTime(),
                version,
                stopping.getAsBoolean(),
                map.version(),
                shards(map),
                routers(map),
                map.collections().size(),
                Layouts.largest(map),
                map.changes().stream()
                        .map(change -> new Pause(change.kind(), change.scope().toString(), change.router()))
                        .toList(),
                map.moves().unfinished().stream().map(this::move).toList(),
                metrics.scatteredShapes().top(MOST_SHAPES));
    }

    private MoveState move(Move move) {
        return new MoveState(
                move.namespace().toString(),
                move.donor(),
                move.recipient(),
                move.phase(),
                MoveProgress.startOf(move),
                move.router(),
                MoveProgress.of(mover, move).orElse(null));
    }

    private List<ShardState> shards(ShardMap map) {
        Map<String, Integer> ranges = Layouts.rangesByShard(map);
        List<String> responsive = cluster.leases().responsiveShards();
        return map.shardNames().stream()
                .map(shard -> new ShardState(
                        shard,
                        primary(shard),
                        responsive.contains(shard)
                                ? LeaseState.LIVE
                                : cluster.leases().isLive(shard) ? LeaseState.LATE : LeaseState.LOST,
                        ranges.getOrDefault(shard, 0)))
                .toList();
    }

    private List<RouterState> routers(ShardMap map) {
        Leases leases = cluster.leases();
        return map.shardNames().stream()
                .flatMap(shard -> leases.record(shard).stream())
                .flatMap(record -> record.holders().stream())
                .collect(Collectors.groupingBy(Holder::router))
                .values()
                .stream()
                .map(held -> new RouterState(
                        held.get(0).router(),
                        held.get(0).address(),
                        held.get(0).router().equals(leases.router()),
                        held.stream().mapToLong(Holder::mapVersion).min().orElseThrow(),
                        held.size()))
                .sorted(Comparator.comparing((RouterState router) -> String.valueOf(router.address()))
                        .thenComparing(RouterState::id))
                .toList();
    }

    private @Nullable String primary(String shard) {
        InetSocketAddress primary = pools.primaryOf(shard);
        return primary == null ? null : NetUtil.toSocketAddressString(primary.getHostString(), primary.getPort());
    }
}
