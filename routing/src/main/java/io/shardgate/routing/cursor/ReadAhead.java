package io.shardgate.routing.cursor;

import java.util.concurrent.atomic.AtomicLong;

/** The memory for batches that cursors take from a shard early, so that a move need not wait for them. */
final class ReadAhead {
    private final long most;
    private final AtomicLong held = new AtomicLong();

    ReadAhead(long most) {
        this.most = most;
    }

    boolean hasRoom() {
        return held.get() < most;
    }

    /** Negative to give room back. */
    void hold(long bytes) {
        held.addAndGet(bytes);
    }
}
