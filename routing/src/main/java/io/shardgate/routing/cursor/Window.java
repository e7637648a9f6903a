package io.shardgate.routing.cursor;

import org.jspecify.annotations.Nullable;

/** A skip and then a limit. */
public record Window(long skip, long limit) {
    public static final long UNLIMITED = Long.MAX_VALUE;
    public static final Window ALL = new Window(0, UNLIMITED);

    /** This window, and then another over what it lets through. */
    public Window then(Window next) {
        long left = limit == UNLIMITED ? UNLIMITED : Math.max(0, limit - next.skip);
        return new Window(sum(skip, next.skip), Math.min(left, next.limit));
    }

    /** How many documents a shard must give at most; null for all. */
    public @Nullable Long perShard() {
        long count = sum(skip, limit);
        return count == UNLIMITED ? null : Math.max(1, count);
    }

    /** How many of so many documents it lets through. */
    public long count(long total) {
        return Math.min(limit, Math.max(0, total - skip));
    }

    static long sum(long a, long b) {
        return a + b < 0 ? UNLIMITED : a + b;
    }
}
