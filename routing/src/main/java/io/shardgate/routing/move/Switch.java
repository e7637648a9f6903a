package io.shardgate.routing.move;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.fence.Changes;
import io.shardgate.routing.fence.Leases;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.shardmap.Change;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.function.UnaryOperator;

/**
 * Gives a range to its recipient under a pause. Whatever would make that pause long, such as a slow write or a dead router's
 * lease, ends the attempt instead, and the next one follows a little later.
 */
final class Switch implements Changes.Plan {
    private static final Duration OLDER_WRITES = Duration.ofMillis(400);
    private static final Duration LONGEST_PAUSE = Duration.ofMillis(750);

    /** What is done under the pause, once the guards are up. */
    interface Work {
        /** Gives the last moment at which the donor owns the range. */
        long settle();

        /** The move as the map of that version will have it. Throws if the switch must not happen after all. */
        Move record(ShardMap newest, long time, long version);
    }

    private final Cluster cluster;
    private final Executor background;
    private final Move move;
    private final Work work;
    private final Deadline deadline;
    private CompletableFuture<Long> settling = completedFuture(0L);

    private Switch(Cluster cluster, Executor background, Move move, Work work) {
        this.cluster = cluster;
        this.background = background;
        this.move = move;
        this.work = work;
        this.deadline = cluster.scheduler().after(LONGEST_PAUSE);
    }

    /** False if it gave way. */
    static boolean attempt(Cluster cluster, Executor background, Move move, Work work) {
        Switch plan = new Switch(cluster, background, move, work);
        try {
            cluster.changes().run(Change.Kind.SWITCH_RANGE, Scope.of(move.namespace()), plan);
            return true;
        } catch (CommandException e) {
            if (!ErrorCode.LOCK_BUSY.isIn(e.reply())) {
                throw e;
            }
            // Nothing else may write copies until it has ended.
            Async.await(plan.settling);
            return false;
        }
    }

    @Override
    public Collection<String> fenced(ShardMap map) {
        return List.of(move.donor(), move.recipient());
    }

    @Override
    public Duration patience() {
        return OLDER_WRITES;
    }

    @Override
    public UnaryOperator<ShardMap> apply(ShardMap paused) {
        Collection<String> both = fenced(paused);
        ShardedCollection moved = moved(paused);
        cluster.changes().checkGuardable(moved, both);
        cluster.changes().checkMayReceive(move);
        // A pause that a stalled router has made necessary is allowed to take its time.
        boolean guarded = !cluster.changes()
                .guard(paused, Scope.of(move.namespace()), paused.withCollection(moved), move.namespace(), both)
                .isEmpty();
        settling = CompletableFuture.supplyAsync(
                () -> {
                    // A commit that has yet to finish may bring documents that cannot be seen.
                    Async.await(Async.all(
                            both, shard -> cluster.recovery().clear(shard).thenApply(done -> true)));
                    return work.settle();
                },
                background);
        CompletableFuture<Long> bounded = settling.copy();
        Runnable cancel = cluster.scheduler()
                .schedule(
                        guarded ? Leases.PATIENCE.dividedBy(2) : deadline.remaining(),
                        () -> bounded.completeExceptionally(
                                ErrorCode.LOCK_BUSY.error("the last changes took too long to copy")));
        long time = Async.await(bounded.whenComplete((done, failure) -> cancel.run()));
        return newest -> {
            Move recorded = work.record(newest, time, newest.version() + 1);
            return newest.withCollection(moved(newest)).withMoves(newest.moves().with(recorded));
        };
    }

    private ShardedCollection moved(ShardMap map) {
        ShardedCollection collection = map.collection(move.namespace());
        if (collection == null || !collection.key().equals(move.key())) {
            throw Mover.lost(move);
        }
        return collection.withRanges(collection.ranges().assign(move.on(move.recipient())));
    }
}
