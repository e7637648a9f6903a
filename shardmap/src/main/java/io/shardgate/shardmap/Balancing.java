package io.shardgate.shardmap;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import java.time.Instant;
import java.time.LocalTime;
import java.time.ZoneOffset;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * What operators have said about moving ranges, and which router acts on it.
 *
 * @param window when the balancer may start a move; null for always
 * @param bytesPerSecond the most that a move copies; 0 for as much as the shards take
 * @param rangeMegabytes how much the balancer moves at once
 * @param rules of the collections that have their own
 */
public record Balancing(
        boolean enabled,
        @Nullable Window window,
        long bytesPerSecond,
        double rangeMegabytes,
        Map<Namespace, Rule> rules,
        Claim claim) {
    public static final Balancing DEFAULT = new Balancing(false, null, 0, 128, Map.of(), Claim.NONE);

    /** A time of each day, in UTC. It passes midnight if it stops before it starts. */
    public record Window(LocalTime start, LocalTime stop) {
        public Doc toDoc() {
            return Doc.of("start", start.toString(), "stop", stop.toString());
        }

        public boolean contains(Instant moment) {
            LocalTime time = LocalTime.ofInstant(moment, ZoneOffset.UTC);
            return start.isBefore(stop)
                    ? !time.isBefore(start) && time.isBefore(stop)
                    : !time.isBefore(start) || time.isBefore(stop);
        }
    }

    /** One collection's settings. A size of 0 stands for the cluster's. */
    public record Rule(boolean optedOut, double rangeMegabytes) {
        public static final Rule NONE = new Rule(false, 0);
    }

    /**
     * The router that runs the balancer.
     *
     * @param evening whether it is in a move that stopping the balancer has to wait for
     */
    public record Claim(String router, boolean evening) {
        public static final Claim NONE = new Claim("", false);
    }

    public Balancing {
        rules = Map.copyOf(rules);
        if (bytesPerSecond < 0 || !(rangeMegabytes > 0)) {
            throw new IllegalArgumentException("the balancer's speed or range size is out of bounds");
        }
    }

    /** Whether the shards' shares of the collection are to be made even, at some time of the day. */
    public boolean covers(Namespace namespace) {
        return enabled && !ruleOf(namespace).optedOut();
    }

    public boolean isOpenAt(Instant moment) {
        return window == null || window.contains(moment);
    }

    public Rule ruleOf(Namespace namespace) {
        return rules.getOrDefault(namespace, Rule.NONE);
    }

    public double rangeMegabytesOf(Namespace namespace) {
        double own = ruleOf(namespace).rangeMegabytes();
        return own > 0 ? own : rangeMegabytes;
    }

    public long rangeBytesOf(Namespace namespace) {
        return Math.round(rangeMegabytesOf(namespace) * (1 << 20));
    }

    public Balancing withEnabled(boolean on) {
        return new Balancing(on, window, bytesPerSecond, rangeMegabytes, rules, claim);
    }

    public Balancing withWindow(@Nullable Window hours) {
        return new Balancing(enabled, hours, bytesPerSecond, rangeMegabytes, rules, claim);
    }

    public Balancing withBytesPerSecond(long limit) {
        return new Balancing(enabled, window, limit, rangeMegabytes, rules, claim);
    }

    public Balancing withRangeMegabytes(double size) {
        return new Balancing(enabled, window, bytesPerSecond, size, rules, claim);
    }

    public Balancing withClaim(Claim next) {
        return new Balancing(enabled, window, bytesPerSecond, rangeMegabytes, rules, next);
    }

    public Balancing withRule(Namespace namespace, Rule rule) {
        Map<Namespace, Rule> all = new HashMap<>(rules);
        all.put(namespace, rule);
        all.remove(namespace, Rule.NONE);
        return new Balancing(enabled, window, bytesPerSecond, rangeMegabytes, all, claim);
    }

    Balancing withoutRulesIn(Scope scope) {
        Map<Namespace, Rule> rest = new HashMap<>(rules);
        rest.keySet().removeIf(namespace -> scope.overlaps(Scope.of(namespace)));
        return new Balancing(enabled, window, bytesPerSecond, rangeMegabytes, rest, claim);
    }

    Doc encode() {
        List<Doc> collections = rules.keySet().stream()
                .sorted(Comparator.comparing(Namespace::toString))
                .map(namespace -> Doc.of(
                        "namespace", namespace.toString(),
                        "optedOut", ruleOf(namespace).optedOut(),
                        "rangeMegabytes", ruleOf(namespace).rangeMegabytes()))
                .toList();
        Doc hours = window == null ? null : window.toDoc();
        return Doc.of(
                "enabled", enabled,
                "window", hours,
                "bytesPerSecond", bytesPerSecond,
                "rangeMegabytes", rangeMegabytes,
                "collections", collections,
                "router", claim.router(),
                "evening", claim.evening());
    }

    /** A setting that is left out has its default. */
    static Balancing decode(Doc stored) {
        Doc all = DEFAULT.encode()
                .without(stored.map(Element::name).toArray(String[]::new))
                .plus(stored);
        Doc hours = all.doc("window");
        return new Balancing(
                all.require("enabled").asBoolean(),
                all.has("window")
                        ? new Window(LocalTime.parse(hours.string("start")), LocalTime.parse(hours.string("stop")))
                        : null,
                all.require("bytesPerSecond").asLong(),
                all.require("rangeMegabytes").asDouble(),
                all.docs("collections").stream()
                        .collect(Collectors.toMap(
                                each -> Namespace.parse(each.string("namespace")),
                                each -> new Rule(
                                        each.require("optedOut").asBoolean(),
                                        each.require("rangeMegabytes").asDouble()))),
                new Claim(all.string("router"), all.require("evening").asBoolean()));
    }
}
