package io.shardgate.routing.stream;

import io.shardgate.routing.shard.Scheduler;
import java.time.Duration;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;

/** The memory that all streams share for the events that they have read ahead of their consumers. */
final class StreamBudget {
    private static final int MAX_BATCH = 2000;

    private static final Duration REVIEW_DELAY = Duration.ofMillis(100);

    private final Scheduler scheduler;
    private final long bytes;
    private final Set<Runnable> holders = ConcurrentHashMap.newKeySet();
    private final AtomicBoolean reviewDue = new AtomicBoolean();
    private final AtomicInteger feeds = new AtomicInteger();
    private final AtomicLong held = new AtomicLong();

    StreamBudget(Scheduler scheduler, long bytes) {
        this.scheduler = scheduler;
        this.bytes = bytes;
    }

    /** Counts feeds in, or with a negative number out. */
    void addFeeds(int count) {
        feeds.addAndGet(count);
    }

    /** Notes a change in what a stream holds. Its {@code review} runs when memory is short, and shares may have shrunk. */
    void hold(Runnable review, long before, long after) {
        if (after == 0) {
            holders.remove(review);
        } else {
            holders.add(review);
        }
        if (held.addAndGet(after - before) > bytes && after > before && reviewDue.compareAndSet(false, true)) {
            scheduler.schedule(REVIEW_DELAY, () -> {
                reviewDue.set(false);
                holders.forEach(Runnable::run);
            });
        }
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
