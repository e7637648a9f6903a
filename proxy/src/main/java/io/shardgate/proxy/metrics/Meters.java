package io.shardgate.proxy.metrics;

import io.micrometer.core.instrument.FunctionCounter;
import io.micrometer.core.instrument.Gauge;
import io.micrometer.core.instrument.Meter;
import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.Tags;
import io.micrometer.core.instrument.Timer;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.BooleanSupplier;
import java.util.function.DoubleSupplier;

/** Registers meters that share some labels, and can remove them together. A name is Prometheus's, less prefix and suffix. */
final class Meters {
    static final List<Duration> LATENCY =
            micros(250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 1_000_000, 5_000_000);
    static final List<Duration> OVERHEAD =
            micros(25, 50, 100, 250, 1_000, 2_500, 10_000, 100_000, 1_000_000, 5_000_000);
    static final String PREFIX = "shardgate.";

    private final MeterRegistry registry;
    private final Tags shared;
    private final List<Meter> meters = new CopyOnWriteArrayList<>();

    Meters(MeterRegistry registry, String... labels) {
        this.registry = registry;
        this.shared = Tags.of(labels);
    }

    static List<Duration> micros(long... bounds) {
        return Arrays.stream(bounds)
                .mapToObj(bound -> Duration.ofNanos(bound * 1000))
                .toList();
    }

    static double seconds(Duration duration) {
        return duration.toNanos() / 1e9;
    }

    LongAdder counter(String name, String description, String... labels) {
        LongAdder count = new LongAdder();
        counter(name, description, count::sum, labels);
        return count;
    }

    /** Takes nanoseconds and shows seconds. */
    LongAdder timeCounter(String name, String description) {
        LongAdder nanos = new LongAdder();
        counter(name, description, () -> nanos.sum() / 1e9);
        return nanos;
    }

    void counter(String name, String description, DoubleSupplier value, String... labels) {
        // It holds its source only weakly, but its function for good.
        meters.add(FunctionCounter.builder(PREFIX + name, registry, source -> value.getAsDouble())
                .description(description)
                .tags(shared.and(labels))
                .register(registry));
    }

    void gauge(String name, String description, DoubleSupplier value, String... labels) {
        meters.add(Gauge.builder(PREFIX + name, value::getAsDouble)
                .description(description)
                .tags(shared.and(labels))
                .register(registry));
    }

    void flag(String name, String description, BooleanSupplier value) {
        gauge(name, description, () -> value.getAsBoolean() ? 1 : 0);
    }

    Timer histogram(String name, String description, List<Duration> bounds) {
        Timer timer = Timer.builder(PREFIX + name)
                .description(description)
                .tags(shared)
                .serviceLevelObjectives(bounds.toArray(Duration[]::new))
                .register(registry);
        meters.add(timer);
        return timer;
    }

    void remove() {
        meters.forEach(registry::remove);
    }
}
