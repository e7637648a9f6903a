package io.shardgate.proxy.net;

import java.util.Comparator;
import java.util.NavigableSet;
import java.util.TreeSet;
import java.util.concurrent.Executor;
import java.util.concurrent.RejectedExecutionException;
import org.jspecify.annotations.Nullable;

/**
 * Bytes that connections on any loop share. A claim is for a whole message and is granted whole or not at all, so no
 * half-read message waits for another. One that exceeds the capacity is granted when it is alone.
 */
public final class Budget {
    /** Room for one message, or a place in the queue for it. */
    public final class Claim {
        private final long bytes;
        private final long number;
        private final Runnable onGrant;
        private volatile boolean granted;

        private Claim(long bytes, long number, Runnable onGrant) {
            this.bytes = bytes;
            this.number = number;
            this.onGrant = onGrant;
        }

        public boolean isGranted() {
            return granted;
        }

        /** Gives up the room or the place. A second call does nothing. */
        public void release() {
            Budget.this.release(this);
        }
    }

    private final long capacity;

    /** The smallest go first, so that a crowd of huge messages does not hold up ordinary ones. */
    private final NavigableSet<Claim> waiting = new TreeSet<>(
            Comparator.<Claim>comparingLong(claim -> claim.bytes).thenComparingLong(claim -> claim.number));

    private long used;
    private long claims;

    public Budget(long capacity) {
        this.capacity = capacity;
    }

    /** If the claim is not granted at once, the executor is given {@code onGrant} when it is. */
    public synchronized Claim ask(long bytes, Executor executor, Runnable onGrant) {
        Claim claim = new Claim(bytes, claims++, () -> executor.execute(onGrant));
        if (fits(bytes)) {
            grant(claim);
        } else {
            waiting.add(claim);
        }
        return claim;
    }

    /** Null if there is no room now. */
    public synchronized @Nullable Claim tryTake(long bytes) {
        return fits(bytes) ? take(bytes) : null;
    }

    /** Counts bytes that are in memory already, room or not. */
    public synchronized Claim take(long bytes) {
        Claim claim = new Claim(bytes, claims++, () -> {});
        grant(claim);
        return claim;
    }

    public synchronized boolean hasWaiters() {
        return !waiting.isEmpty();
    }

    public synchronized long used() {
        return used;
    }

    private synchronized void release(Claim claim) {
        if (claim.granted) {
            claim.granted = false;
            used -= claim.bytes;
        } else {
            waiting.remove(claim);
        }
        while (!waiting.isEmpty() && fits(waiting.first().bytes)) {
            Claim next = waiting.first();
            waiting.remove(next);
            grant(next);
            try {
                next.onGrant.run();
            } catch (RejectedExecutionException e) {
                // Its loop has stopped, and closed its connection.
            }
        }
    }

    private boolean fits(long bytes) {
        return used == 0 || used + bytes <= capacity;
    }

    private void grant(Claim claim) {
        claim.granted = true;
        used += claim.bytes;
    }
}
