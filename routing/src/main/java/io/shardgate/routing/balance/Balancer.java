package io.shardgate.routing.balance;

import io.shardgate.routing.admin.RangeAdmin;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.Leases;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.shardmap.Balancing;
import io.shardgate.shardmap.Balancing.Claim;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Range;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.time.Duration;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Makes one move at a time, while this router holds the claim in the map. The collections take turns. */
public final class Balancer {
    private static final Logger LOG = LoggerFactory.getLogger(Balancer.class);

    private static final Duration REST = Duration.ofSeconds(5);
    private static final Duration LONGEST_BACK_OFF = Duration.ofMinutes(5);

    /** With many collections each rests longer, so that the shards are asked no more often than this. */
    private static final Duration BETWEEN_SURVEYS = Duration.ofMillis(100);

    /** A collection that is left alone until a time, or until its layout changes. */
    private record Rest(
            Survey.Layout layout,
            Deadline until,
            int failures,
            @Nullable Impasse impasse) {}

    /** Uneven shards for which no move was found. A search is costly, but keys can change while the sizes stay. */
    private record Impasse(Survey survey, Deadline until) {
        boolean standsFor(Survey newer) {
            return newer.resembles(survey) && !until.hasPassed();
        }
    }

    private record Job(Namespace namespace, Choice choice) {
        boolean is(Move move) {
            return move.namespace().equals(namespace)
                    && move.recipient().equals(choice.recipient())
                    && move.on(move.donor()).equals(choice.range());
        }
    }

    private final Cluster cluster;
    private final RangeAdmin.Moving mover;
    private final String router;
    private final Map<Namespace, Rest> resting = new HashMap<>();
    private final Map<String, Deadline> graces = new HashMap<>();
    private final AtomicLong rounds = new AtomicLong();
    private volatile @Nullable Job running;
    private volatile boolean stopped;

    public Balancer(Cluster cluster, RangeAdmin.Moving mover) {
        this.cluster = cluster;
        this.mover = mover;
        this.router = cluster.leases().router();
    }

    /** Whether any router may have something to do. */
    public static boolean isCalledFor(ShardMap map) {
        return hasWork(map) || !map.balancing().claim().equals(Claim.NONE);
    }

    private static boolean hasWork(ShardMap map) {
        return map.balancing().enabled() || map.shardNames().stream().anyMatch(map.departures()::isDraining);
    }

    /** Those that this router has run. */
    long rounds() {
        return rounds.get();
    }

    public void stop() {
        stopped = true;
    }

    /** Moves ranges until no collection has one to move just now. It blocks; call it once a second, never twice at once. */
    public void run() {
        boolean moved = true;
        while (moved && !stopped && claim()) {
            rounds.incrementAndGet();
            ShardMap map = cluster.maps().current();
            resting.keySet().retainAll(map.collections().keySet());
            List<ShardedCollection> all = map.collectionsIn(Scope.CLUSTER);
            moved = false;
            for (ShardedCollection collection : all) {
                moved |= visit(collection.namespace());
            }
        }
    }

    /** Cancels the running move if an operator has called it off. It blocks; call it once a second. */
    public void review() {
        Job job = running;
        if (job != null && !isWanted(job)) {
            mover.cancel(move -> move.router().equals(router) && job.is(move));
        }
    }

    /** Takes the claim if it is free, or clears it if there is no work. Says whether this router has it. */
    private boolean claim() {
        ShardMap map = cluster.maps().current();
        Claim seen = map.balancing().claim();
        Claim wanted = hasWork(map) ? new Claim(router, false) : Claim.NONE;
        if (!seen.equals(wanted) && isFree(seen.router())) {
            resting.clear();
            replace(seen, wanted);
        }
        return holdsClaim(cluster.maps().current());
    }

    private boolean isFree(String holder) {
        graces.keySet().retainAll(Set.of(holder));
        // A router that has only just started may be missing from the records of our last renewal.
        Deadline grace =
                graces.computeIfAbsent(holder, id -> cluster.scheduler().after(Leases.DURATION));
        return holder.isEmpty()
                || holder.equals(router)
                || (grace.hasPassed() && cluster.leases().isGone(holder));
    }

    private void replace(Claim expected, Claim next) {
        cluster.maps()
                .update(map -> map.balancing().claim().equals(expected)
                        ? map.withBalancing(map.balancing().withClaim(next))
                        : map);
    }

    private boolean holdsClaim(ShardMap map) {
        return !stopped && map.balancing().claim().router().equals(router);
    }

    /** Says whether a range moved. */
    private boolean visit(Namespace namespace) {
        ShardMap map = cluster.maps().current();
        ShardedCollection collection = map.collection(namespace);
        if (collection == null || !holdsClaim(map) || isBusy(map, namespace)) {
            return false;
        }
        Survey.Layout layout = Survey.Layout.of(cluster, map, collection);
        Balancing settings = map.balancing();
        if (layout.leaving().isEmpty()
                && !(settings.covers(namespace)
                        && settings.isOpenAt(cluster.scheduler().wallTime()))) {
            resting.remove(namespace);
            return false;
        }
        Rest last = resting.get(namespace);
        if (last != null && last.layout().equals(layout) && !last.until().hasPassed()) {
            return false;
        }
        try {
            return advance(map, layout, last == null ? null : last.impasse());
        } catch (RuntimeException e) {
            int failures = last == null ? 0 : last.failures();
            Duration pause = shorter(REST.multipliedBy(1L << Math.min(failures, 10)), LONGEST_BACK_OFF);
            resting.put(namespace, new Rest(layout, cluster.scheduler().after(pause), failures + 1, null));
            if (!stopped) {
                LOG.warn(
                        "Cannot balance {}; trying again in {} s: {}",
                        namespace,
                        pause.toSeconds(),
                        Replies.describe(e));
            }
            return false;
        }
    }

    /** Until a move has ended, one of the shards counts documents that it does not own. */
    private static boolean isBusy(ShardMap map, Namespace namespace) {
        return !map.moves().of(namespace).unfinished().isEmpty()
                || map.changes().stream().anyMatch(change -> change.scope().overlaps(Scope.of(namespace)));
    }

    private boolean advance(ShardMap map, Survey.Layout layout, @Nullable Impasse earlier) {
        ShardedCollection collection = layout.collection();
        Namespace namespace = collection.namespace();
        Survey survey = Survey.take(cluster, layout);
        Impasse impasse = earlier != null && earlier.standsFor(survey) ? earlier : null;
        Optional<Choice> choice =
                impasse == null ? Choice.next(survey, new ShardContents(cluster, collection)) : Optional.empty();
        if (choice.isPresent()) {
            ShardMap newest = cluster.maps().refresh();
            boolean current = collection.equals(newest.collection(namespace))
                    && newest.moves().of(namespace).equals(map.moves().of(namespace));
            return current && move(new Job(namespace, choice.get()));
        }
        if (impasse == null && !survey.isEven(layout.staying())) {
            if (earlier == null) {
                LOG.info("Leaving {} uneven, as its largest keys cannot be split", namespace);
            }
            impasse = new Impasse(survey, cluster.scheduler().after(LONGEST_BACK_OFF));
        }
        Duration spread = BETWEEN_SURVEYS.multipliedBy(map.collections().size());
        Deadline until = cluster.scheduler().after(spread.compareTo(REST) > 0 ? spread : REST);
        resting.put(namespace, new Rest(layout, until, 0, impasse));
        return false;
    }

    /** False if it was called off. */
    private boolean move(Job job) {
        Claim idle = new Claim(router, false);
        Claim busy = new Claim(router, !job.choice().drains());
        replace(idle, busy);
        running = job;
        try {
            mover.move(
                    job.namespace(),
                    collection -> target(job, collection),
                    new RangeAdmin.Options(
                            false, () -> cluster.maps().current().balancing().bytesPerSecond()));
            resting.remove(job.namespace());
            return true;
        } catch (RuntimeException e) {
            if (isWanted(job)) {
                throw e;
            }
            return false;
        } finally {
            running = null;
            if (!stopped) {
                replace(busy, idle);
            }
        }
    }

    /** The mover asks again as it writes the map, so no move begins once the balancer has been stopped or taken over. */
    private Range target(Job job, ShardedCollection collection) {
        Range range = job.choice().range();
        Set<String> owners = new HashSet<>();
        collection.ranges().addOwners(range.min(), range.max(), false, owners);
        collection.key().checkBound(range.min());
        if (!isWanted(job) || !owners.equals(Set.of(range.shard()))) {
            throw ErrorCode.CONFLICTING_OPERATION_IN_PROGRESS.error("the map has changed since the move was chosen");
        }
        return new Range(range.min(), range.max(), job.choice().recipient());
    }

    /** The end of the window lets a running move finish. */
    private boolean isWanted(Job job) {
        ShardMap map = cluster.maps().current();
        Choice choice = job.choice();
        return holdsClaim(map)
                && map.collection(job.namespace()) != null
                && !map.departures().isDraining(choice.recipient())
                && (choice.drains()
                        ? map.departures().isDraining(choice.range().shard())
                        : map.balancing().covers(job.namespace()));
    }

    private static Duration shorter(Duration a, Duration b) {
        return a.compareTo(b) < 0 ? a : b;
    }
}
