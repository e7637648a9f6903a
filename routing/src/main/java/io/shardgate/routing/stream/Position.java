package io.shardgate.routing.stream;

import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.shardmap.Shard;
import java.util.Comparator;
import org.jspecify.annotations.Nullable;

/**
 * A place in the merged order.
 *
 * @param shard empty for the place before all shards at that time
 * @param event null for the place before all of the shard's events at that time
 */
public record Position(long time, String shard, @Nullable ShardToken event) implements Comparable<Position> {
    private static final Comparator<Position> ORDER = Comparator.comparing(Position::time, Long::compareUnsigned)
            .thenComparing(Position::shard)
            .thenComparing(Position::event, Comparator.nullsFirst(Comparator.naturalOrder()));

    public static Position at(long time) {
        return new Position(time, "", null);
    }

    static Position of(String shard, ShardToken token) {
        return new Position(token.time(), shard, token.isEvent() ? token : null);
    }

    /** Where a shard's own stream must start to give exactly its events after this place. */
    Position on(Shard other) {
        Position start;
        if (other.name().equals(shard)) {
            start = this;
        } else {
            start = new Position(other.name().compareTo(shard) < 0 ? time + 1 : time, other.name(), null);
        }
        return ClusterClock.isBefore(start.time, other.addedAt())
                ? new Position(other.addedAt(), other.name(), null)
                : start;
    }

    @Override
    public int compareTo(Position other) {
        return ORDER.compare(this, other);
    }
}
