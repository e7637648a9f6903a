package io.shardgate.proxy.metrics;

import static java.util.Objects.requireNonNull;

import io.micrometer.core.instrument.MeterRegistry;
import io.shardgate.bson.Doc;
import io.shardgate.routing.command.KeyRefusal;
import io.shardgate.routing.command.Trace;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/** The series of each collection. Sharded ones have places of their own, which made-up names cannot take. */
final class CollectionMeters {
    private static final int MOST_SHARDED = 100;
    private static final int MOST_UNSHARDED = 25;
    private static final String ANY_SHARD = "any";

    private final MeterRegistry registry;
    private final Bounded<Namespace, One> sharded;
    private final Bounded<Namespace, One> unsharded;
    private volatile @Nullable ShardMap map;

    CollectionMeters(MeterRegistry registry) {
        this.registry = registry;
        One other = new One(Bounded.OTHER, false);
        this.sharded = new Bounded<>(MOST_SHARDED, other, name -> new One(name, true));
        this.unsharded = new Bounded<>(MOST_UNSHARDED, other, name -> new One(name, false));
    }

    /** Gives each sharded collection its series before its first request, and ends those of one that has gone. */
    synchronized void follow(ShardMap next) {
        map = next;
        removeIf(sharded, namespace -> next.collection(namespace) == null);
        removeIf(unsharded, namespace -> next.collection(namespace) != null);
        if (next.collections().size() <= MOST_SHARDED) {
            next.collections().keySet().forEach(sharded::get);
        } else {
            // There is no room for all, so it goes to those that are used.
            removeIf(sharded, namespace -> sharded.getIfPresent(namespace).usage.isUnused());
        }
        sharded.all().values().forEach(meters -> meters.follow(next.shardNames()));
    }

    private static void removeIf(Bounded<Namespace, One> from, Predicate<Namespace> gone) {
        from.all().keySet().stream()
                .filter(gone)
                .forEach(namespace -> requireNonNull(from.remove(namespace)).remove());
    }

    void count(Namespace namespace, Served served) {
        ShardMap current = map;
        Bounded<Namespace, One> kind = current != null && current.collection(namespace) != null ? sharded : unsharded;
        boolean earnsPlace =
                kind.hasRoomFor(namespace) && served.clean() && !served.shards().isEmpty();
        (earnsPlace ? admit(namespace) : kind.getIfPresent(namespace)).count(served);
    }

    /** Not while the collection becomes sharded, or two sets of meters would have the same labels. */
    private synchronized One admit(Namespace namespace) {
        return map != null && map.collection(namespace) != null ? sharded.get(namespace) : unsharded.get(namespace);
    }

    private final class One {
        private record Reach(Meters meters, LongAdder requests) {}

        private final String name;
        private final boolean byShard;
        private final Meters meters;
        private final Usage usage;
        private final LongAdder keylessWrites;
        private final LongAdder keyMoves;
        private final Map<String, LongAdder> refusals = new HashMap<>();
        private final Map<String, Reach> shards = new ConcurrentHashMap<>();

        One(String name, boolean byShard) {
            this.name = name;
            this.byShard = byShard;
            meters = new Meters(registry, "collection", name);
            usage = Usage.of(meters, "collection");
            keylessWrites = meters.counter("collection.keyless.writes", "Single writes that searched several shards");
            keyMoves = meters.counter("collection.key.moves", "Documents that an update sent to another shard");
            for (KeyRefusal refusal : KeyRefusal.values()) {
                refusals.computeIfAbsent(
                        refusal.rule(),
                        rule -> meters.counter(
                                "collection.refusals", "Statements that a key rule refused", "rule", rule));
            }
            follow(byShard ? requireNonNull(map).shardNames() : List.of(ANY_SHARD));
        }

        void follow(List<String> names) {
            shards.keySet().stream()
                    .filter(shard -> !names.contains(shard))
                    .forEach(shard ->
                            requireNonNull(shards.remove(shard)).meters().remove());
            for (String shard : names) {
                shards.computeIfAbsent(shard, absent -> {
                    Meters own = new Meters(registry, "collection", name, "shard", shard);
                    return new Reach(
                            own, own.counter("collection.shard.requests", "Reads and writes that reached the shard"));
                });
            }
        }

        void count(Served served) {
            usage.count(served);
            for (String shard : served.shards()) {
                Reach reach = shards.get(byShard ? shard : ANY_SHARD);
                if (reach != null) {
                    reach.requests().increment();
                }
            }
            Trace trace = requireNonNull(served.command()).caller().trace();
            if (trace.keylessWrites() + trace.keyMoves() > 0) {
                keylessWrites.add(trace.keylessWrites());
                keyMoves.add(trace.keyMoves());
            }
            if (!served.clean()) {
                served.errors().forEach(this::countRefusal);
            }
        }

        private void countRefusal(Doc error) {
            for (KeyRefusal refusal : KeyRefusal.values()) {
                if (refusal.isIn(error)) {
                    requireNonNull(refusals.get(refusal.rule())).increment();
                }
            }
        }

        void remove() {
            follow(List.of());
            meters.remove();
        }
    }
}
