package io.shardgate.proxy.net;

import io.netty.util.AttributeKey;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/**
 * The room for large messages. Requests and replies have half each, since a request keeps its room until its reply has
 * come.
 */
public final class Buffers {
    /** Set on the connections to shards. */
    public static final AttributeKey<Buffers> KEY = AttributeKey.valueOf(Buffers.class, "buffers");

    /** A message up to this size needs no room, so it never waits. The limit on connections bounds those. */
    public static final int SMALL = 32 * 1024;

    private static final long SHORTAGE_NANOS = TimeUnit.SECONDS.toNanos(2);

    private final Budget requests;

    /** Replies that are arriving from shards, and those that clients have yet to take. */
    private final Budget replies;

    /** The latter alone. */
    private final Budget unsent;

    private final Budget overflow = new Budget(0);
    private volatile long shortUntil = System.nanoTime();

    public Buffers(long bytes) {
        this.requests = new Budget(bytes / 2);
        this.replies = new Budget(bytes / 2);
        this.unsent = new Budget(bytes / 2);
    }

    public Budget requests() {
        return requests;
    }

    public Budget replies() {
        return replies;
    }

    /** Lets replies that have waited too long in one at a time, so that slow clients cannot tie up the shards' pools. */
    public Budget overflow() {
        return overflow;
    }

    /** Takes room for a reply to a client, and gives what frees it; null if there is none. */
    public @Nullable Runnable holdUnsent(int bytes) {
        Budget.Claim own = unsent.tryTake(bytes);
        if (own == null) {
            shortUntil = System.nanoTime() + SHORTAGE_NANOS;
            return null;
        }
        Budget.Claim shared = replies.take(bytes);
        return () -> {
            own.release();
            shared.release();
        };
    }

    /** Whether a reply waits for room, or has just been refused it. */
    public boolean repliesAreShort() {
        return replies.hasWaiters() || System.nanoTime() - shortUntil < 0;
    }

    public long used() {
        return requests.used() + replies.used() + overflow.used();
    }
}
