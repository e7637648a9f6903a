package io.shardgate.proxy.http;

import io.shardgate.proxy.metrics.ScatteredShapes;
import io.shardgate.routing.report.MoveProgress;
import io.shardgate.shardmap.Change;
import io.shardgate.shardmap.Move;
import java.time.Instant;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * The cluster as one router sees it. Anyone may read this, so it holds no connection string, no range bound and no other
 * value from a document.
 *
 * @param collections those with the most ranges, which may be fewer than {@code collectionCount}
 */
public record ClusterStatus(
        Instant time,
        String version,
        boolean stopping,
        long mapVersion,
        List<ShardState> shards,
        List<RouterState> routers,
        int collectionCount,
        List<Layout> collections,
        List<Pause> pauses,
        List<MoveState> moves,
        List<ScatteredShapes.Entry> shapes) {

    /** This router's hold on a shard. It uses none whose lease is lost. */
    public enum LeaseState {
        LIVE,
        LATE,
        LOST
    }

    /** A shard, with its primary's host and port while one is known. */
    public record ShardState(String name, @Nullable String primary, LeaseState lease, long ranges) {}

    /**
     * A router that holds a lease.
     *
     * @param address null for a router that is too old to state it
     * @param mapVersion the lowest that its leases state
     * @param leases on how many shards it holds one, of those that this router can see
     */
    public record RouterState(String id, @Nullable String address, boolean self, long mapVersion, int leases) {}

    /** So many ranges on one shard. */
    public record Share(String shard, int ranges) {}

    /**
     * Where a sharded collection's ranges are.
     *
     * @param shares each shard's total, in the map's order
     * @param runs neighbours on one shard taken together, in key order; empty if there are too many to list
     */
    public record Layout(String namespace, String key, int ranges, List<Share> shares, List<Share> runs) {}

    /**
     * An unfinished move, and the id of the router that makes it.
     *
     * @param progress null unless that is this router
     */
    public record MoveState(
            String namespace,
            String donor,
            String recipient,
            Move.Phase phase,
            Instant started,
            String router,
            @Nullable MoveProgress progress) {}

    /** A change under way, and the id of the router that makes it. */
    public record Pause(Change.Kind kind, String scope, String router) {}
}
