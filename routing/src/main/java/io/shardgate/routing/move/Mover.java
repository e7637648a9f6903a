package io.shardgate.routing.move;

import io.shardgate.routing.admin.RangeAdmin;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.Leases;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Moves;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Range;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Function;
import java.util.function.LongFunction;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Starts moves, and sees each to its end: this router's own, and those of routers that have gone. Methods block. */
public final class Mover implements RangeAdmin.Moving {
    private static final Logger LOG = LoggerFactory.getLogger(Mover.class);

    /** For an earlier move to make way, and for a failed one to be undone before the answer. */
    private static final Duration PATIENCE = Duration.ofSeconds(30);

    private final Cluster cluster;
    private final Executor background;
    private final String router;
    private final Progress.Totals totals = new Progress.Totals();
    private final Map<String, Progress> running = new ConcurrentHashMap<>();
    private final Map<String, Deadline> watched = new ConcurrentHashMap<>();
    private final Set<String> failing = ConcurrentHashMap.newKeySet();
    private volatile boolean stopped;

    public Mover(Cluster cluster, Executor background) {
        this.cluster = cluster;
        this.background = background;
        this.router = cluster.leases().router();
    }

    static CommandException lost(Move move) {
        return ErrorCode.INTERRUPTED.error(
                "the " + move + " was cancelled, or taken over, or its collection was dropped");
    }

    /** Null unless this router is working on the move. */
    public @Nullable Progress progress(String moveId) {
        return running.get(moveId);
    }

    public Progress.Totals totals() {
        return totals;
    }

    /** Leaves its moves to the other routers. */
    public void stop() {
        stopped = true;
    }

    @Override
    public void move(Namespace namespace, Function<ShardedCollection, Range> wanted, RangeAdmin.Options options) {
        String id = UUID.randomUUID().toString();
        Progress progress = new Progress(totals);
        running.put(id, progress);
        Move move = null;
        try {
            move = new Opening(cluster, background, id, namespace, wanted)
                    .announce(cluster.scheduler().after(PATIENCE));
            if (move == null) {
                return;
            }
            LOG.info("Starting the {}", move);
            Transfer.run(cluster, background, move, progress, wantedCheck(move), options.bytesPerSecond());
        } catch (RuntimeException e) {
            if (move == null) {
                throw e;
            }
            if (!hasSwitched(id)) {
                LOG.warn("Undoing the {}: {}", move, Replies.describe(e));
                running.remove(id, progress);
                finish(id, cluster.scheduler().after(PATIENCE));
                throw e;
            }
        } finally {
            running.remove(id, progress);
        }
        totals.switched().increment();
        LOG.info("Switched the {}, with {} documents", move, progress.documents());
        finish(id, cluster.scheduler().after(options.waitForDelete() ? Duration.ofDays(365) : Duration.ZERO));
    }

    /** A write of the map that failed may have been stored all the same. */
    private boolean hasSwitched(String id) {
        cluster.maps().tryRefresh();
        Move move = cluster.maps().current().moves().find(id);
        return move != null && move.hasSwitched();
    }

    private void finish(String id, Deadline deadline) {
        tend();
        Predicate<ShardMap> done = map ->
                map.moves().unfinished().stream().noneMatch(move -> move.id().equals(id));
        while (!stopped && !deadline.hasPassed() && !done.test(cluster.maps().current())) {
            Async.await(cluster.maps().await(done, cluster.scheduler().after(Duration.ofMillis(500))));
        }
        if (stopped && !deadline.hasPassed() && !done.test(cluster.maps().current())) {
            throw ErrorCode.HOST_UNREACHABLE.error("the router is stopping; another will finish or undo the move");
        }
    }

    @Override
    public int cancel(Predicate<Move> chosen) {
        AtomicInteger count = new AtomicInteger();
        cluster.maps().update(map -> {
            List<Move> copying = map.moves().unfinished().stream()
                    .filter(move -> move.phase() == Move.Phase.COPYING && chosen.test(move))
                    .toList();
            count.set(copying.size());
            Moves moves = map.moves();
            for (Move move : copying) {
                moves = moves.with(move.in(Move.Phase.UNDOING, move.router(), map.version() + 1));
            }
            return map.withMoves(moves);
        });
        return count.get();
    }

    /** Starts work on each move that nobody is working on. It does not block; call it once a second. */
    public void tend() {
        List<Move> unfinished = cluster.maps().current().moves().unfinished();
        watched.keySet().retainAll(unfinished.stream().map(Move::id).toList());
        failing.retainAll(watched.keySet());
        for (Move move : unfinished) {
            // A router that has only just started may be missing from the records of our last renewal.
            Deadline grace =
                    watched.computeIfAbsent(move.id(), id -> cluster.scheduler().after(Leases.DURATION));
            boolean mine = move.router().equals(router)
                    || (grace.hasPassed() && cluster.leases().isGone(move.router()));
            Progress progress = new Progress(totals);
            if (mine && !stopped && running.putIfAbsent(move.id(), progress) == null) {
                CompletableFuture.runAsync(() -> clean(move, progress), background)
                        .whenComplete((done, failure) -> {
                            if (failure != null && !stopped && failing.add(move.id())) {
                                LOG.warn("Cannot yet finish the {}: {}", move, Replies.describe(failure));
                            }
                            running.remove(move.id());
                        });
            }
        }
    }

    public void forgetOld() {
        Forgetting.run(cluster);
    }

    /** A copy is never resumed: what it had verified is not known. */
    private void clean(Move seen, Progress progress) {
        Move.Phase phase = seen.phase() == Move.Phase.COPYING ? Move.Phase.UNDOING : seen.phase();
        boolean asItIs = phase == seen.phase() && seen.router().equals(router);
        Move move = asItIs ? seen : replace(seen, version -> seen.in(phase, router, version));
        if (move == null || move.phase() != phase || !move.router().equals(router)) {
            return;
        }
        long time = Cleanup.run(cluster, move, progress, wantedCheck(move));
        if (phase == Move.Phase.UNDOING) {
            totals.undone().increment();
        }
        replace(move, version -> move.ended(time));
        LOG.info("{} the {}", phase == Move.Phase.UNDOING ? "Undid" : "Finished", move);
    }

    /** Unless the move has changed meanwhile. Gives it as the map has it afterwards. */
    private @Nullable Move replace(Move expected, LongFunction<Move> next) {
        return cluster.maps()
                .update(map -> expected.equals(map.moves().find(expected.id()))
                        ? map.withMoves(map.moves().with(next.apply(map.version() + 1)))
                        : map)
                .moves()
                .find(expected.id());
    }

    private Runnable wantedCheck(Move move) {
        return () -> {
            if (stopped || !cluster.maps().current().moves().unfinished().contains(move)) {
                throw lost(move);
            }
        };
    }
}
