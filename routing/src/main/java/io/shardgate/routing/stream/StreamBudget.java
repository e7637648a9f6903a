package io.shardgate.routing.stream;

import java.time.Duration;
import java.util.concurrent.atomic.AtomicInteger;

/**
 * What all streams share: memory, by the size of the batches that they ask for, and the shards' time, by how eagerly
 * they poll. A few streams get the lowest latency, and a crowd gets a longer one rather than swamping the shards.
 */
final class StreamBudget {
    private static final int MAX_BATCH = 2000;

    static final Duration SHORTEST_WAIT = Duration.ofMillis(4);

    /** So many eager requests at once leave the wait at its shortest. */
    private static final int FREE_LOAD = 6;

    private final AtomicInteger load = new AtomicInteger();
    private final long bytes;
    private final AtomicInteger feeds = new AtomicInteger();

    StreamBudget(long bytes) {
        this.bytes = bytes;
    }

    /** Counts feeds in, or with a negative number out. */
    void add(int count) {
        feeds.addAndGet(count);
    }

    /** Counts eager requests in, or with a negative number out. */
    void addLoad(int weight) {
        load.addAndGet(weight);
    }

    /** The wait of a stream that expects events soon. It grows with the load, which so keeps the rate of polls level. */
    Duration shortWait() {
        return SHORTEST_WAIT.multipliedBy(Math.max(1, load.get() / FREE_LOAD));
    }

    /** How many events of that size one feed may hold. */
    int batchSize(int eventSize) {
        return (int) Math.max(1, Math.min(MAX_BATCH, bytes / Math.max(1, feeds.get()) / eventSize));
    }
}
