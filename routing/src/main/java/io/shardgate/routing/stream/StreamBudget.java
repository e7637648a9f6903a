package io.shardgate.routing.stream;

import java.util.concurrent.atomic.AtomicInteger;

/** Shares a fixed amount of memory among all streams' shard cursors, by the size of the batches that they ask for. */
final class StreamBudget {
    private static final int MAX_BATCH = 2000;

    private final long bytes;
    private final AtomicInteger feeds = new AtomicInteger();

    StreamBudget(long bytes) {
        this.bytes = bytes;
    }

    /** Counts feeds in, or with a negative number out. */
    void add(int count) {
        feeds.addAndGet(count);
    }

    /** How many events of that size one feed may hold. */
    int batchSize(int eventSize) {
        return (int) Math.max(1, Math.min(MAX_BATCH, bytes / Math.max(1, feeds.get()) / eventSize));
    }
}
