package io.shardgate.routing.stream;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.Element;
import io.shardgate.routing.shard.Scheduler;
import java.time.Duration;
import java.time.Instant;
import java.util.Collection;
import java.util.HashMap;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.Consumer;
import org.bson.BsonType;

/** How the open streams are doing, for the metrics. */
public final class StreamFigures {
    /** A consumer that asks again within this has been waiting all along. */
    private static final long BREATH_NANOS = Duration.ofSeconds(1).toNanos();

    private final Scheduler scheduler;
    private final Set<Progress> open = ConcurrentHashMap.newKeySet();
    private final Map<String, LongAdder> holdups = new ConcurrentHashMap<>();
    private final LongAdder events = new LongAdder();
    private volatile Consumer<Duration> onDelivery = lag -> {};

    public StreamFigures(Scheduler scheduler) {
        this.scheduler = scheduler;
    }

    /** The listener is told the age of each batch's oldest event. */
    public void onDelivery(Consumer<Duration> listener) {
        onDelivery = listener;
    }

    public int open() {
        return open.size();
    }

    public long events() {
        return events.sum();
    }

    /** The age of the oldest resume point, in whole seconds as the cluster's time has them. */
    public long tokenLagSeconds() {
        long now = scheduler.wallTime().getEpochSecond();
        return now
                - open.stream()
                        .mapToLong(progress -> progress.resumeTime >>> 32)
                        .reduce(now, Math::min);
    }

    /** How long events have waited for the shard, summed over all streams. */
    public Duration holdups(String shard) {
        LongAdder nanos = holdups.get(shard);
        return Duration.ofNanos(nanos == null ? 0 : nanos.sum());
    }

    /** For how long the shard has been holding up a stream right now. */
    public Duration holdupAge(String shard) {
        long now = scheduler.nanoTime();
        return Duration.ofNanos(open.stream()
                .mapToLong(progress -> progress.holdupAge(shard, now))
                .max()
                .orElse(0));
    }

    Progress follow(long startTime) {
        Progress progress = new Progress(startTime);
        open.add(progress);
        return progress;
    }

    /** One stream's part. */
    final class Progress {
        private final Map<String, Long> heldSince = new HashMap<>();
        private volatile long resumeTime;
        private long updated;
        private boolean waiting;

        private Progress(long startTime) {
            resumeTime = startTime;
        }

        /** Notes which shards an event waits for now. That is their fault only while a consumer waits too. */
        synchronized void update(Collection<String> holders, boolean consumerWaits) {
            long now = scheduler.nanoTime();
            if (waiting) {
                heldSince
                        .keySet()
                        .forEach(shard -> holdups.computeIfAbsent(shard, name -> new LongAdder())
                                .add(now - updated));
            } else if (now - updated > BREATH_NANOS) {
                heldSince.clear();
            }
            heldSince.keySet().retainAll(holders);
            holders.forEach(shard -> heldSince.putIfAbsent(shard, now));
            waiting = consumerWaits;
            updated = now;
        }

        void handedOut(long time) {
            resumeTime = time;
        }

        void delivered(int count, StreamMerge.Event oldest) {
            events.add(count);
            // The client's stages may have removed or replaced it.
            Element exact = requireNonNull(oldest.document()).get("wallTime");
            Instant happened = exact != null && exact.type() == BsonType.DATE_TIME
                    ? Instant.ofEpochMilli(exact.toBson().asDateTime().getValue())
                    : Instant.ofEpochSecond(oldest.position().time() >>> 32);
            Duration lag = Duration.between(happened, scheduler.wallTime());
            onDelivery.accept(lag.isNegative() ? Duration.ZERO : lag);
        }

        void end() {
            open.remove(this);
        }

        private synchronized long holdupAge(String shard, long now) {
            Long since = heldSince.get(shard);
            return since != null && (waiting || now - updated <= BREATH_NANOS) ? now - since : 0;
        }
    }
}
