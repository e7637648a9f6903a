package io.shardgate.routing.shard;

import java.time.Duration;
import java.time.Instant;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ThreadLocalRandom;

/** Time, as routing sees it. */
public interface Scheduler {
    /** Monotonic, as {@link System#nanoTime}. */
    long nanoTime();

    Instant wallTime();

    /** Runs a task that does not block after a delay, and returns what cancels it. */
    Runnable schedule(Duration delay, Runnable task);

    default CompletableFuture<Void> sleep(Duration delay) {
        CompletableFuture<Void> done = new CompletableFuture<>();
        schedule(delay, () -> done.complete(null));
        return done;
    }

    /** A random pause that grows with the attempt, counted from 0, to at most 128 ms. */
    default CompletableFuture<Void> backOff(int attempt) {
        return sleep(Duration.ofNanos(ThreadLocalRandom.current().nextLong(1_000_000L << Math.min(attempt, 7))));
    }

    default Deadline after(Duration duration) {
        return new Deadline(this, nanoTime() + duration.toNanos());
    }
}
