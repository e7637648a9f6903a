package io.shardgate.proxy.pool;

import io.netty.util.concurrent.FastThreadLocal;
import org.jspecify.annotations.Nullable;

/**
 * Adds up the time in which one request waits for any shard. It follows the request from each reply to the commands that
 * this sets off, whoever they are sent as: a commit's, or those of a cursor that an earlier request opened.
 */
public final class ShardWait {
    private static final FastThreadLocal<@Nullable ShardWait> CURRENT = new FastThreadLocal<>();

    private int outstanding;
    private long since;
    private long total;

    static @Nullable ShardWait current() {
        return CURRENT.get();
    }

    /** Runs a step, whose commands count towards that wait, or none. */
    public static void within(@Nullable ShardWait wait, Runnable step) {
        ShardWait outer = CURRENT.get();
        CURRENT.set(wait);
        try {
            step.run();
        } finally {
            CURRENT.set(outer);
        }
    }

    synchronized void begin(long now) {
        if (outstanding++ == 0) {
            since = now;
        }
    }

    synchronized void end(long now) {
        if (--outstanding == 0) {
            total += now - since;
        }
    }

    public synchronized long nanos(long now) {
        return outstanding == 0 ? total : total + now - since;
    }
}
