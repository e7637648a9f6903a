package io.shardgate.routing.shard;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import org.bson.BsonTimestamp;
import org.jspecify.annotations.Nullable;

/**
 * The highest cluster time that this router has seen. It goes out with every command, so a write that follows another
 * gets a later time on any shard. Times are BSON timestamps as longs, and compare as unsigned.
 */
public final class ClusterClock {
    /** How far ahead of the wall clock a client may move the cluster's. */
    private static final long MAX_LEAD_SECONDS = 60;

    /** mongod refuses increments from 2^31 on, so a time near that would fail every later command. */
    private static final long MAX_INCREMENT = 1L << 30;

    private static final Doc UNSIGNED = Doc.of("hash", new byte[20], "keyId", 0L);

    /** For a large reply of the router's own, which {@link #stamp} then fills in without a copy. */
    public static final Doc BLANK_STAMP = Doc.of("$clusterTime", gossip(0), "operationTime", new BsonTimestamp(0));

    private final Scheduler scheduler;
    private final AtomicLong time = new AtomicLong(1L << 32);
    private final Map<String, AtomicLong> applied = new ConcurrentHashMap<>();

    public ClusterClock(Scheduler scheduler) {
        this.scheduler = scheduler;
    }

    public static boolean isBefore(long a, long b) {
        return Long.compareUnsigned(a, b) < 0;
    }

    public static long later(long a, long b) {
        return isBefore(a, b) ? b : a;
    }

    public static long earlier(long a, long b) {
        return isBefore(a, b) ? a : b;
    }

    /** The value of a {@code $clusterTime} field. */
    public static Doc gossip(long time) {
        return Doc.of("clusterTime", new BsonTimestamp(time), "signature", UNSIGNED);
    }

    /** The time field inside a message's {@code $clusterTime}. */
    public static @Nullable Element gossipIn(Doc message) {
        return message.doc("$clusterTime").get("clusterTime");
    }

    public long now() {
        return time.get();
    }

    /** Takes in the times in a shard's reply. */
    public void observe(String shard, Doc reply) {
        Element operationTime = reply.get("operationTime");
        raise(time, reply.has("$clusterTime") ? gossipIn(reply) : operationTime);
        raise(applied.computeIfAbsent(shard, name -> new AtomicLong()), operationTime);
    }

    /** Takes in a client's time if it is plausible, and says whether the clock has now reached it. */
    public boolean offer(long offered) {
        if (!isBefore(now(), offered)) {
            return true;
        }
        if (offered >>> 32 > scheduler.wallTime().getEpochSecond() + MAX_LEAD_SECONDS
                || (offered & 0xFFFFFFFFL) > MAX_INCREMENT) {
            return false;
        }
        time.accumulateAndGet(offered, ClusterClock::later);
        return true;
    }

    /** Whether the shard's oplog is known to have reached a time. */
    public boolean hasReached(String shard, long target) {
        return !isBefore(reachedBy(shard), target);
    }

    /** The latest operation time that the shard has reported. */
    public long reachedBy(String shard) {
        AtomicLong known = applied.get(shard);
        return known == null ? 0 : known.get();
    }

    /** The reply with this router's time, and with an operation time if it had none. */
    public Doc stamp(Doc reply) {
        long now = now();
        Element blank = gossipIn(reply);
        if (blank != null && blank.asTimestamp() == 0 && reply.has("operationTime")) {
            Element operationTime = reply.require("operationTime");
            reply.buffer()
                    .putLong(blank.valueOffset(), now)
                    .putLong(
                            operationTime.valueOffset(),
                            operationTime.asTimestamp() == 0 ? now : operationTime.asTimestamp());
            return reply;
        }
        DocBuilder stamped = new DocBuilder(reply.size() + 128);
        for (Element element : reply) {
            if (!element.isNamed("$clusterTime")) {
                stamped.add(element);
            }
        }
        return stamped.add("$clusterTime", gossip(now))
                .add("operationTime", reply.has("operationTime") ? null : new BsonTimestamp(now))
                .build();
    }

    private static void raise(AtomicLong clock, @Nullable Element seen) {
        if (seen != null && isBefore(clock.get(), seen.asTimestamp())) {
            clock.accumulateAndGet(seen.asTimestamp(), ClusterClock::later);
        }
    }
}
