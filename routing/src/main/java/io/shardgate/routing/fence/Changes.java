package io.shardgate.routing.fence;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.shard.Shards;
import io.shardgate.shardmap.Change;
import io.shardgate.shardmap.MapStoreException;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collection;
import java.util.EnumSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Function;
import java.util.function.Predicate;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Makes changes of the map under the fence, and ends those that their router left behind. Methods block. */
public final class Changes {
    private static final Logger LOG = LoggerFactory.getLogger(Changes.class);

    /** Shorter than {@link Leases#PATIENCE}, so that the change gives way before the requests that it paused. */
    private static final Duration PATIENCE = Duration.ofSeconds(15);

    private static final Duration LONGEST_POLL = Duration.ofMillis(50);

    /** The changes that take documents' places from them. */
    private static final Set<Change.Kind> DISPLACING = EnumSet.of(
            Change.Kind.SHARD_COLLECTION,
            Change.Kind.CHANGE_RANGES,
            Change.Kind.SWITCH_RANGE,
            Change.Kind.DROP_COLLECTION,
            Change.Kind.DROP_DATABASE,
            Change.Kind.RENAME_COLLECTION);

    /** One change. */
    public interface Plan {
        /** Checks the change against the newest map, and returns the map to publish along with the pause. */
        default ShardMap prepare(ShardMap map) {
            return map;
        }

        /** The shards that a router with an older map must be kept from. */
        default Collection<String> fenced(ShardMap map) {
            return map.shardNames();
        }

        /**
         * Checks the change under the pause. A result that is not empty is published as the change's details, from which any
         * router can finish it, and from then on it can only go forward.
         */
        default Doc decide(ShardMap map) {
            return Doc.EMPTY;
        }

        /** How long the scope may stay paused while older work ends. */
        default Duration patience() {
            return PATIENCE;
        }

        /** Does the work while no router uses the scope, and returns the edit that ends the pause. */
        UnaryOperator<ShardMap> apply(ShardMap map);

        /** Whether work that has begun can only go forward. If so, a failure leaves the scope paused for another try. */
        default boolean mustFinish() {
            return false;
        }
    }

    private final String router;
    private final Sender sender;
    private final Scheduler scheduler;
    private final MapKeeper maps;
    private final Leases leases;
    private final Guards guards;
    private final Set<String> running = ConcurrentHashMap.newKeySet();
    private final Map<String, Deadline> watched = new ConcurrentHashMap<>();

    public Changes(String router, Shards shards, Scheduler scheduler, MapKeeper maps, Leases leases) {
        this.router = router;
        this.sender = shards.on(Lane.BACKGROUND);
        this.scheduler = scheduler;
        this.maps = maps;
        this.leases = leases;
        this.guards = new Guards(sender, maps, leases);
    }

    /** Runs a change from its pause to its result, and returns the resulting map. */
    public ShardMap run(Change.Kind kind, Scope scope, Plan plan) {
        Change change = new Change(UUID.randomUUID().toString(), kind, scope, router);
        running.add(change.id());
        try {
            ShardMap paused = begin(change, plan);
            boolean begun = false;
            try {
                bind(paused, change, plan);
                begun = true;
                Change decided = new Change(change.id(), kind, scope, router, plan.decide(paused));
                UnaryOperator<ShardMap> result = plan.apply(decided.equals(change) ? paused : replace(change, decided));
                return end(decided, result, plan.fenced(paused));
            } catch (RuntimeException e) {
                if (!begun || !plan.mustFinish()) {
                    undo(change, paused, plan, begun, e);
                }
                throw e;
            }
        } finally {
            running.remove(change.id());
        }
    }

    /** If its guards cannot be put back now, the scope stays paused for another try. */
    private void undo(Change change, ShardMap paused, Plan plan, boolean begun, RuntimeException cause) {
        // One that has been decided no longer equals this one, and stays.
        if (begun
                && DISPLACING.contains(change.kind())
                && !maps.current().guardsIn(change.scope()).isEmpty()
                && maps.refresh().changes().contains(change)) {
            try {
                restoreGuards(paused, change.scope());
            } catch (CommandException e) {
                cause.addSuppressed(e);
                return;
            }
        }
        ShardMap undone = maps.update(map -> map.changes().contains(change) ? map.withoutChange(change.id()) : map);
        retireOlderMaps(undone, plan.fenced(paused));
    }

    private void restoreGuards(ShardMap paused, Scope scope) {
        maps.current()
                .guardsIn(scope)
                .forEach(guard -> guard(paused, scope, paused, guard.namespace(), List.of(guard.shard())));
    }

    /**
     * Has these shards refuse what a lapsed router may still send to a collection, and the resulting map would misplace.
     * Gives those that needed a guard. Look for documents that are in the change's way only afterwards.
     */
    public List<String> guard(
            ShardMap paused, Scope scope, ShardMap result, Namespace namespace, Collection<String> shards) {
        List<String> guarded = new ArrayList<>();
        for (String shard : shards) {
            if (guards.align(
                    result, new ShardMap.Guard(namespace, shard), () -> checkHeld(paused, scope, List.of(shard)))) {
                guarded.add(shard);
            }
        }
        return guarded;
    }

    /** Refuses ranges that would need a guard on one of these shards and cannot have one. Ask before {@link #guard}. */
    public void checkGuardable(ShardedCollection collection, Collection<String> shards) {
        guards.checkGuardable(collection, shards);
    }

    /** Refuses a move while a stalled router's late update could meet its documents on the recipient a second time. */
    public void checkMayReceive(Move move) {
        guards.checkPassable(Scope.of(move.namespace()), List.of(move.recipient()), true);
    }

    /** Lists the guard that a rename will carry to a new name. */
    public void expectGuard(ShardMap paused, Scope scope, ShardMap.Guard guard) {
        guards.list(guard, true, () -> checkHeld(paused, scope, List.of()));
    }

    /** Runs a step that cannot be made harmless if it arrives late. No router takes the change over while it may. */
    public void runExposed(ShardMap paused, Scope scope, String shard, Command step) {
        guards.runExposed(shard, scope, step, () -> checkHeld(paused, scope, List.of(shard)));
    }

    /** Returns once every router that can use any shard has this map. */
    public void bind(ShardMap map) {
        bind(map.version(), "", map.shardNames(), PATIENCE);
    }

    /** Returns once no router has work on the move's collection from before its present phase. The check can end the wait. */
    public void awaitOlderWork(Move move, Runnable check) {
        while (true) {
            check.run();
            try {
                bind(move.version(), move.id(), List.of(move.donor(), move.recipient()), Duration.ofSeconds(1));
                return;
            } catch (CommandException e) {
                if (!ErrorCode.LOCK_BUSY.isIn(e.reply())) {
                    throw e;
                }
            }
        }
    }

    /**
     * Throws unless the change that paused the scope is still this router's, and it has a lease on these shards. A router
     * that stalled may have been taken for dead, so a plan asks before each step that destroys something.
     */
    public void checkHeld(ShardMap paused, Scope scope, List<String> shards) {
        Async.await(Async.all(shards, shard -> leases.await(shard, Long.MAX_VALUE)));
        List<Change> standing = maps.refresh().changes();
        if (paused.changes().stream().noneMatch(change -> change.scope().equals(scope) && standing.contains(change))) {
            throw takenOver(scope);
        }
    }

    private static CommandException takenOver(Scope scope) {
        return ErrorCode.CONFLICTING_OPERATION_IN_PROGRESS.error(
                "this router's leases lapsed, and another router took over the change of " + scope);
    }

    /** Takes over each change that no router is working on. {@code rest} gives what remains to do; null undoes it. */
    public void endAbandoned(Function<Change, @Nullable Plan> rest) {
        List<Change> changes = maps.current().changes();
        watched.keySet().retainAll(changes.stream().map(Change::id).toList());
        for (Change change : changes) {
            // A router that has only just started may be missing from the records of our last renewal.
            Deadline grace = watched.computeIfAbsent(change.id(), id -> scheduler.after(Lease.DURATION));
            boolean abandoned = change.router().equals(router) || (grace.hasPassed() && leases.isGone(change.router()));
            if (abandoned && running.add(change.id())) {
                try {
                    takeOver(change, rest.apply(change));
                } catch (CommandException | MapStoreException e) {
                    LOG.warn("Cannot yet finish {} of {}: {}", change.kind(), change.scope(), e.getMessage());
                } finally {
                    running.remove(change.id());
                }
            }
        }
    }

    private void takeOver(Change abandoned, @Nullable Plan plan) {
        Change mine = new Change(abandoned.id(), abandoned.kind(), abandoned.scope(), router, abandoned.details());
        ShardMap paused = maps.update(map -> map.changes().contains(abandoned) ? map.withChange(mine) : map);
        if (paused.changes().contains(mine)) {
            LOG.info("{} the interrupted {} of {}", plan == null ? "Undoing" : "Finishing", mine.kind(), mine.scope());
            if (plan != null) {
                bind(paused, mine, plan);
            } else if (DISPLACING.contains(mine.kind())
                    && !paused.guardsIn(mine.scope()).isEmpty()) {
                List<String> shards = paused.guardsIn(mine.scope()).stream()
                        .map(ShardMap.Guard::shard)
                        .distinct()
                        .toList();
                bind(paused.version(), mine.id(), shards, PATIENCE);
                guards.checkPassable(mine.scope(), shards);
                restoreGuards(paused, mine.scope());
            }
            end(
                    mine,
                    plan == null ? UnaryOperator.identity() : plan.apply(paused),
                    plan == null ? paused.shardNames() : plan.fenced(paused));
        }
    }

    private ShardMap begin(Change change, Plan plan) {
        Deadline deadline = scheduler.after(PATIENCE);
        Predicate<ShardMap> free =
                map -> map.changes().stream().noneMatch(other -> other.scope().overlaps(change.scope()));
        while (true) {
            ShardMap published =
                    maps.update(map -> free.test(map) ? plan.prepare(map).withChange(change) : map);
            if (published.changes().contains(change)) {
                return published;
            }
            if (!Async.await(maps.await(free, deadline))) {
                throw ErrorCode.LOCK_BUSY.error(
                        "another change of " + change.scope() + " is under way; try again later");
            }
        }
    }

    private ShardMap replace(Change change, Change decided) {
        return maps.update(map -> {
            if (!map.changes().contains(change)) {
                throw takenOver(change.scope());
            }
            return map.withChange(decided);
        });
    }

    private ShardMap end(Change change, UnaryOperator<ShardMap> result, Collection<String> fenced) {
        ShardMap ended = maps.update(map -> {
            if (!map.changes().contains(change)) {
                throw takenOver(change.scope());
            }
            return result.apply(map).withoutChange(change.id());
        });
        retireOlderMaps(ended, fenced);
        return ended;
    }

    /**
     * Has the shards refuse a map that is restored from the middle of a change, which a router would end again, and perhaps
     * the other way. Nothing waits for it: one shard that has heard is enough to keep such a router from starting.
     */
    private void retireOlderMaps(ShardMap ended, Collection<String> fenced) {
        Async.all(
                fenced.stream().filter(ended.shardNames()::contains).toList(),
                shard -> sender.send(shard, FenceRecord.raise(ended.version())));
    }

    private void bind(ShardMap paused, Change change, Plan plan) {
        Collection<String> shards = plan.fenced(paused);
        bind(paused.version(), change.id(), shards, plan.patience());
        if (DISPLACING.contains(change.kind())) {
            guards.checkPassable(change.scope(), shards);
        }
    }

    private void bind(long version, String changeId, Collection<String> shards, Duration patience) {
        Deadline deadline = scheduler.after(patience);
        Async.await(Async.all(
                shards,
                shard -> Async.retry(
                                deadline, Replies::isRetriable, () -> sender.call(shard, FenceRecord.raise(version)))
                        .thenCompose(raised -> awaitLeases(shard, version, changeId, deadline))));
    }

    private CompletableFuture<Void> awaitLeases(String shard, long version, String changeId, Deadline deadline) {
        AtomicInteger polls = new AtomicInteger();
        return Async.repeat(() -> FenceRecord.read(sender, shard).thenCompose(record -> {
            if (record.isPresent() && record.get().confirms(version, changeId)) {
                return completedFuture(false);
            }
            if (deadline.hasPassed()) {
                throw ErrorCode.LOCK_BUSY.error(
                        "a router's older work on shard " + shard + " did not end in time; try again when it has");
            }
            long pause = Math.min(polls.incrementAndGet(), LONGEST_POLL.toMillis());
            return scheduler.sleep(Duration.ofMillis(pause)).thenApply(due -> true);
        }));
    }
}
