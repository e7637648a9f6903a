package io.shardgate.routing.shard;

import java.time.Duration;

/** A moment on a scheduler's monotonic clock. */
public record Deadline(Scheduler scheduler, long nanos) {
    public Duration remaining() {
        return Duration.ofNanos(Math.max(0, nanos - scheduler.nanoTime()));
    }

    public boolean hasPassed() {
        return nanos - scheduler.nanoTime() <= 0;
    }
}
