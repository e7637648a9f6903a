package io.shardgate.proxy.metrics;

import io.micrometer.core.instrument.Counter;
import io.micrometer.core.instrument.DistributionSummary;
import io.micrometer.core.instrument.Gauge;
import io.micrometer.core.instrument.Timer;
import io.micrometer.prometheusmetrics.PrometheusConfig;
import io.micrometer.prometheusmetrics.PrometheusMeterRegistry;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import java.util.stream.IntStream;

/** The router's meters. Only known command names become labels, so clients cannot grow the series. */
public final class Metrics {
    private static final String PREFIX = "shardgate.";
    private static final String OTHER = "other";

    private static final Duration[] LATENCY_BUCKETS = IntStream.of(
                    250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 1_000_000, 5_000_000)
            .mapToObj(micros -> Duration.ofNanos(micros * 1000L))
            .toArray(Duration[]::new);

    public record Tally(long total, long failed) {}

    private record CommandMeters(Counter succeeded, Counter failed, Timer latency, DistributionSummary shards) {}

    private final PrometheusMeterRegistry registry = new PrometheusMeterRegistry(PrometheusConfig.DEFAULT);
    private final Set<String> known = ConcurrentHashMap.newKeySet();
    private final Map<String, CommandMeters> byCommand = new ConcurrentHashMap<>();

    public Metrics() {
        List.of("find", "getMore", "aggregate", "insert", "update", "delete", "findAndModify", OTHER)
                .forEach(this::metersOf);
    }

    /** Gives these commands series of their own. */
    public void know(Set<String> commandNames) {
        known.addAll(commandNames);
    }

    /** The requests so far, by command. */
    public Map<String, Tally> tallies() {
        Map<String, Tally> tallies = new TreeMap<>();
        byCommand.forEach((name, meters) -> {
            long failed = (long) meters.failed().count();
            tallies.put(name, new Tally(failed + (long) meters.succeeded().count(), failed));
        });
        return tallies;
    }

    /** Counts a request; {@code shards} is 0 for one that was not routed. */
    public void record(String command, long nanos, boolean succeeded, int shards) {
        CommandMeters meters = metersOf(known.contains(command) ? command : OTHER);
        (succeeded ? meters.succeeded() : meters.failed()).increment();
        meters.latency().record(nanos, TimeUnit.NANOSECONDS);
        if (shards > 0) {
            meters.shards().record(shards);
        }
    }

    /** Counts a request or connection that met the limit of that name. */
    public void refused(String limit) {
        Counter.builder(PREFIX + "refusals")
                .description("Requests and connections that met a limit")
                .tag("limit", limit)
                .register(registry)
                .increment();
    }

    public void gauge(String name, String description, Supplier<Number> value) {
        Gauge.builder(PREFIX + name, value).description(description).register(registry);
    }

    String scrape() {
        return registry.scrape();
    }

    private CommandMeters metersOf(String command) {
        CommandMeters meters = byCommand.get(command);
        return meters != null
                ? meters
                : byCommand.computeIfAbsent(
                        command,
                        name -> new CommandMeters(
                                requests(name, "ok"),
                                requests(name, "error"),
                                Timer.builder(PREFIX + "request.duration")
                                        .description("Time from a request's arrival to its reply")
                                        .tag("command", name)
                                        .serviceLevelObjectives(LATENCY_BUCKETS)
                                        .register(registry),
                                DistributionSummary.builder(PREFIX + "request.shards")
                                        .description("Shards that a request reached")
                                        .tag("command", name)
                                        .serviceLevelObjectives(1, 2, 4, 8, 16, 32)
                                        .register(registry)));
    }

    private Counter requests(String command, String outcome) {
        return Counter.builder(PREFIX + "requests")
                .description("Client requests")
                .tags("command", command, "outcome", outcome)
                .register(registry);
    }
}
