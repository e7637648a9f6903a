package io.shardgate.proxy.metrics;

import static java.util.Objects.requireNonNull;

import io.micrometer.core.instrument.DistributionSummary;
import io.micrometer.core.instrument.Timer;
import io.micrometer.prometheusmetrics.PrometheusConfig;
import io.micrometer.prometheusmetrics.PrometheusMeterRegistry;
import io.shardgate.proxy.net.Loops;
import io.shardgate.proxy.pool.ShardPools;
import io.shardgate.proxy.pool.Traffic;
import io.shardgate.routing.Router;
import io.shardgate.routing.fence.MapKeeper;
import io.shardgate.shardmap.Namespace;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.DoubleSupplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The router's meters, as docs/metrics.md lists them. Clients cannot grow the series beyond a bound. */
public final class Metrics {
    private static final Logger LOG = LoggerFactory.getLogger(Metrics.class);
    private static final int MOST_APPLICATIONS = 50;

    /** The commands that never wait for a thread of the router's, whose time would pass for the router's own. */
    private static final List<String> USUAL = List.of(
            "find",
            "getMore",
            "aggregate",
            "count",
            "distinct",
            "insert",
            "update",
            "delete",
            "findAndModify",
            "commitTransaction",
            "abortTransaction");

    private static final List<String> LIMITS = List.of(
            "connections",
            "cursors",
            "waitingRequests",
            "messageBytes",
            "inflatedBytes",
            "bufferedBytes",
            "unauthenticated",
            "heap");

    public record Tally(long total, long failed) {}

    private record CommandMeters(
            String name,
            LongAdder succeeded,
            LongAdder failed,
            Timer latency,
            @Nullable Timer own,
            DistributionSummary shards) {}

    private final PrometheusMeterRegistry registry = new PrometheusMeterRegistry(PrometheusConfig.DEFAULT);
    private final Meters meters = new Meters(registry);
    private final Set<String> known = ConcurrentHashMap.newKeySet();
    private final Map<String, CommandMeters> byCommand = new ConcurrentHashMap<>();
    private final Map<String, LongAdder> refusals = new HashMap<>();
    private final Errors errors = new Errors(registry);
    private final ShardMeters shards = new ShardMeters(registry, () -> refused("waitingRequests"));
    private final CollectionMeters collections = new CollectionMeters(registry);
    private final Bounded<String, Usage> applications = new Bounded<>(
            MOST_APPLICATIONS,
            Usage.ofApplication(registry, Bounded.OTHER),
            name -> Usage.ofApplication(registry, name));
    private final QueryLog log;

    /** {@code slow} is the time beyond which a request is logged. */
    public Metrics(Duration slow) {
        log = new QueryLog(slow, meters);
        USUAL.forEach(this::metersOf);
        metersOf(Bounded.OTHER);
        LIMITS.forEach(limit -> refusals.put(
                limit, meters.counter("refusals", "Requests and connections that met a limit", "limit", limit)));
    }

    /** Adds the series that are read from the router's parts, and keeps them in line with the map. */
    public void watch(Router router, ShardPools pools, Loops loops, String version) {
        ClusterMeters.register(meters, router);
        ProcessMeters.register(meters, loops, version);
        MapKeeper maps = router.cluster().maps();
        Runnable follow = () -> {
            synchronized (collections) {
                shards.follow(router, pools);
                collections.follow(maps.current());
            }
        };
        maps.afterInstall(follow);
        follow.run();
    }

    /** Gives these commands series of their own. */
    public void know(Set<String> commandNames) {
        known.addAll(commandNames);
    }

    public Traffic traffic() {
        return shards;
    }

    public ScatteredShapes scatteredShapes() {
        return log.shapes();
    }

    /** The requests so far, by command. */
    public Map<String, Tally> tallies() {
        Map<String, Tally> tallies = new TreeMap<>();
        byCommand.forEach((name, each) -> {
            long failed = each.failed().sum();
            tallies.put(name, new Tally(failed + each.succeeded().sum(), failed));
        });
        return tallies;
    }

    /** Never throws: the request must be answered whatever becomes of its figures. */
    public void record(Served served) {
        try {
            count(served);
        } catch (RuntimeException e) {
            LOG.error("Cannot count a request", e);
        }
    }

    private void count(Served served) {
        CommandMeters command = byCommand.get(served.name());
        if (command == null) {
            command = metersOf(known.contains(served.name()) ? served.name() : Bounded.OTHER);
        }
        (served.clean() ? command.succeeded() : command.failed()).increment();
        if (!served.clean()) {
            errors.count(served.errors());
        }
        if (!served.waitsForData()) {
            command.latency().record(served.nanos(), TimeUnit.NANOSECONDS);
            if (command.own() != null) {
                command.own().record(Math.max(0, served.nanos() - served.shardNanos()), TimeUnit.NANOSECONDS);
            }
        }
        if (!served.shards().isEmpty()) {
            command.shards().record(served.shards().size());
        }
        if (served.isData()) {
            recordUse(served);
        }
        log.note(served, command.name());
    }

    private void recordUse(Served served) {
        // Only work that was done earns a label, so a client that has not logged in can take none.
        String application = served.application().isEmpty() ? "none" : served.application();
        (served.shards().isEmpty() ? applications.getIfPresent(application) : applications.get(application))
                .count(served);
        Namespace namespace = served.namespace();
        if (namespace != null) {
            collections.count(namespace, served);
        }
    }

    /** Counts a request or connection that met the limit of that name. */
    public void refused(String limit) {
        requireNonNull(refusals.get(limit)).increment();
    }

    public void gauge(String name, String description, DoubleSupplier value) {
        meters.gauge(name, description, value);
    }

    public String scrape() {
        return registry.scrape();
    }

    private CommandMeters metersOf(String command) {
        return byCommand.computeIfAbsent(command, name -> {
            Meters own = new Meters(registry, "command", name);
            return new CommandMeters(
                    name,
                    own.counter("requests", "Client requests", "outcome", "ok"),
                    own.counter("requests", "Client requests", "outcome", "error"),
                    own.histogram("request.duration", "Time from a request's arrival to its reply", Meters.LATENCY),
                    USUAL.contains(name)
                            ? own.histogram(
                                    "request.router", "A request's time less its waits for shards", Meters.OVERHEAD)
                            : null,
                    DistributionSummary.builder(Meters.PREFIX + "request.shards")
                            .description("Shards that a request reached")
                            .tag("command", name)
                            .serviceLevelObjectives(1, 2, 4, 8, 16, 32)
                            .register(registry));
        });
    }
}
