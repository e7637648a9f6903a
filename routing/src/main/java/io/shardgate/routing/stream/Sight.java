package io.shardgate.routing.stream;

import org.jspecify.annotations.Nullable;

/**
 * What a {@link Lookout} knows of one scope on its shard: it has no event after {@code last} and before {@code through}.
 *
 * @param last the time of its latest event, or of the latest moment that the lookout did not cover
 * @param write that event's token, if it was a write; DDL may have an invalidate after it
 */
record Sight(long last, @Nullable ShardToken write, long through) {
    /** Of a scope that is covered from that time on. */
    static Sight from(long time) {
        return new Sight(time - 1, null, time);
    }

    Sight until(long time) {
        return new Sight(last, write, time);
    }
}
