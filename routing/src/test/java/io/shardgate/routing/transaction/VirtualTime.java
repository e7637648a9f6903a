package io.shardgate.routing.transaction;

import io.shardgate.routing.shard.Scheduler;
import java.time.Duration;
import java.time.Instant;
import java.util.Comparator;
import java.util.PriorityQueue;
import java.util.Queue;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.function.BooleanSupplier;

/** One thread's queue of events. Nothing in a simulation happens except through it, so a seed repeats a run exactly. */
final class VirtualTime implements Scheduler {
    private static final Instant START = Instant.parse("2030-01-01T00:00:00Z");

    private record Event(long at, long order, Runnable task) {}

    private final Queue<Event> events =
            new PriorityQueue<>(Comparator.comparingLong(Event::at).thenComparingLong(Event::order));
    private final Random random;
    private long now;
    private long scheduled;

    VirtualTime(long seed) {
        // Neighbouring seeds would otherwise begin with nearly the same numbers.
        random = new Random(seed * 0x9E3779B97F4A7C15L);
    }

    @Override
    public long nanoTime() {
        return now;
    }

    @Override
    public Instant wallTime() {
        return START.plusNanos(now);
    }

    @Override
    public Runnable schedule(Duration delay, Runnable task) {
        Event event = new Event(now + delay.toNanos(), scheduled++, task);
        events.add(event);
        return () -> events.remove(event);
    }

    @Override
    public CompletableFuture<Void> backOff(int attempt) {
        return sleep(upTo(1 << Math.min(attempt, 7)));
    }

    Random random() {
        return random;
    }

    Duration upTo(int millis) {
        return Duration.ofNanos(1000L + 1000L * random.nextInt(millis * 1000));
    }

    /** Mostly short, and now and then long enough for many other messages to overtake. */
    Duration latency() {
        return upTo(random.nextInt(12) == 0 ? 30 : 2);
    }

    /** Says whether the condition came to hold within the limit. */
    boolean runUntil(BooleanSupplier condition, Duration limit) {
        long end = now + limit.toNanos();
        while (!condition.getAsBoolean()) {
            if (events.isEmpty() || events.peek().at() > end) {
                now = end;
                return false;
            }
            Event event = events.remove();
            now = event.at();
            event.task().run();
        }
        return true;
    }

    void run(Duration duration) {
        runUntil(() -> false, duration);
    }
}
