package io.shardgate.routing.stream;

import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;

/** The memory that all streams share for the events that they have read ahead of their consumers. */
final class StreamBudget {
    private static final int MAX_BATCH = 2000;

    private final long bytes;
    private final AtomicInteger feeds = new AtomicInteger();
    private final AtomicLong held = new AtomicLong();

    StreamBudget(long bytes) {
        this.bytes = bytes;
    }

    /** Counts feeds in, or with a negative number out. */
    void addFeeds(int count) {
        feeds.addAndGet(count);
    }

    /** Counts bytes in, or with a negative number out. */
    void addHeld(long count) {
        held.addAndGet(count);
    }

    /** How many events of that size a feed may ask for. It holds up to two batches. */
    int batchSize(int eventSize) {
        return (int) Math.max(1, Math.min(MAX_BATCH, share() / 2 / eventSize));
    }

    /** Whether memory is short, and so many feeds with so many bytes have more than their part of it. */
    boolean isExceededBy(int count, long theirs) {
        return held.get() > bytes && theirs > share() * count;
    }

    private long share() {
        return bytes / Math.max(1, feeds.get());
    }
}
