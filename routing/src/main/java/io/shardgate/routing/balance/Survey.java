package io.shardgate.routing.balance;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.Collection;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/**
 * How much of a collection each shard holds. Strays would count too, so it is true only while no move is unfinished.
 *
 * @param bytes for each of the layout's shards
 */
record Survey(Layout layout, Map<String, Long> bytes) {
    /**
     * What the map and the leases say of the collection. Shards that are down are left out.
     *
     * @param staying the shards that can take ranges
     * @param leaving those that are being removed and still own some
     */
    record Layout(ShardedCollection collection, long rangeBytes, List<String> staying, List<String> leaving) {
        static Layout of(Cluster cluster, ShardMap map, ShardedCollection collection) {
            List<String> live =
                    map.shardNames().stream().filter(cluster.leases()::isLive).toList();
            return new Layout(
                    collection,
                    map.balancing().rangeBytesOf(collection.namespace()),
                    live.stream()
                            .filter(shard -> !map.departures().isDraining(shard))
                            .filter(shard -> Dialect.of(map, shard).has(Dialect.Feature.RANGE_SCANS))
                            .toList(),
                    live.stream()
                            .filter(map.departures()::isDraining)
                            .filter(collection.ranges().shards()::contains)
                            .toList());
        }
    }

    /** Reads each shard's counters, and scans nothing. Blocks. */
    static Survey take(Cluster cluster, Layout layout) {
        Namespace namespace = layout.collection().namespace();
        Command stats = Command.of(namespace.database(), Doc.of("collStats", namespace.collection()));
        Map<String, Long> bytes = new HashMap<>();
        Stream.concat(layout.staying().stream(), layout.leaving().stream())
                .forEach(shard -> bytes.put(shard, cluster.run(shard, stats).number("size", 0)));
        return new Survey(layout, bytes);
    }

    long bytesOn(String shard) {
        return bytes.getOrDefault(shard, 0L);
    }

    long bytesOn(Collection<String> shards) {
        return shards.stream().mapToLong(this::bytesOn).sum();
    }

    /** Less than this is not worth a move of its own. */
    long trifle() {
        return Math.max(1, layout.rangeBytes() / 1024);
    }

    /** How far two of the shards may differ: a tenth of their mean, but no more than three ranges. */
    long tolerance(Collection<String> shards) {
        return Math.max(trifle(), Math.min(bytesOn(shards) / Math.max(1, shards.size()) / 10, 3 * layout.rangeBytes()));
    }

    boolean isEven(Collection<String> shards) {
        List<Long> sizes = shards.stream().map(this::bytesOn).toList();
        return sizes.isEmpty() || Collections.max(sizes) - Collections.min(sizes) <= tolerance(shards);
    }

    /** Whether each shard has changed so little, for its size, that a search for a move should end as before. */
    boolean resembles(Survey earlier) {
        return layout.equals(earlier.layout)
                && bytes.keySet().stream()
                        .allMatch(shard ->
                                Math.abs(bytesOn(shard) - earlier.bytesOn(shard)) <= tolerance(List.of(shard)) / 2);
    }
}
