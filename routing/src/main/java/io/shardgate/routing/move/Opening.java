package io.shardgate.routing.move;

import static java.util.Objects.requireNonNull;

import io.shardgate.routing.admin.KeyIndex;
import io.shardgate.routing.admin.RangeAdmin;
import io.shardgate.routing.admin.ShardAdmin;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Range;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.time.Duration;
import java.util.concurrent.Executor;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** Begins a move once nothing is in its way. An empty range needs no more than the switch. */
final class Opening implements Switch.Work {
    private static final Duration BREATH = Duration.ofMillis(600);

    private final Cluster cluster;
    private final Executor background;
    private final String id;
    private final Namespace namespace;
    private final Function<ShardedCollection, Range> wanted;
    private @Nullable Move draft;
    private volatile boolean holdsDocuments;

    Opening(
            Cluster cluster,
            Executor background,
            String id,
            Namespace namespace,
            Function<ShardedCollection, Range> wanted) {
        this.cluster = cluster;
        this.background = background;
        this.id = id;
        this.namespace = namespace;
        this.wanted = wanted;
    }

    /** The move as it is in the map now; null if there is nothing more to do. */
    @Nullable
    Move announce(Deadline deadline) {
        while (true) {
            ShardMap map = cluster.maps().refresh();
            Move move = plan(map);
            draft = move;
            if (move.donor().equals(move.recipient())) {
                return null;
            }
            String obstacle = obstacleIn(map, move, true);
            if (obstacle == null && !holdsDocuments && isEmpty(move)) {
                if (switchEmpty(move)) {
                    return null;
                }
                obstacle = holdsDocuments ? null : "older writes to " + namespace + " did not end in time";
            } else if (obstacle == null) {
                Move announced = publish(move);
                if (announced != null) {
                    return announced;
                }
            }
            if (obstacle != null) {
                if (deadline.hasPassed()) {
                    throw ErrorCode.CONFLICTING_OPERATION_IN_PROGRESS.error(obstacle + "; try again later");
                }
                long version = cluster.maps().current().version();
                Async.await(cluster.maps()
                        .await(
                                newer -> newer.version() > version,
                                cluster.scheduler().after(BREATH)));
            }
        }
    }

    private Move plan(ShardMap map) {
        ShardedCollection collection = RangeAdmin.sharded(map, namespace);
        Range range = wanted.apply(collection);
        ShardAdmin.checkExists(map, range.shard());
        if (map.departures().isDraining(range.shard())
                && !range.shard().equals(collection.ranges().ownerOf(range.min()))) {
            throw ErrorCode.ILLEGAL_OPERATION.error(
                    "shard " + range.shard() + " is being removed, and takes no ranges");
        }
        return new Move(
                id,
                namespace,
                collection.key(),
                range.min(),
                range.max(),
                collection.ranges().ownerOf(range.min()),
                range.shard(),
                Move.Phase.COPYING,
                cluster.leases().router(),
                map.version() + 1,
                0,
                0,
                0);
    }

    private static @Nullable String obstacleIn(ShardMap map, Move move, boolean pausesToo) {
        if (pausesToo
                && map.changes().stream().anyMatch(change -> change.scope().overlaps(Scope.of(move.namespace())))) {
            return "another change of " + move.namespace() + " is under way";
        }
        for (Move other : map.moves().of(move.namespace()).unfinished()) {
            if (other.phase() == Move.Phase.COPYING) {
                return "the " + other + " is under way";
            }
            if (move.recipient().equals(other.holder()) && other.overlaps(move.on(move.recipient()))) {
                return "shard " + move.recipient() + " has yet to delete what the " + other
                        + " left there, which older cursors may hold up";
            }
        }
        return null;
    }

    private boolean isStill(ShardMap map, Move move, boolean pausesToo) {
        Move now = plan(map);
        return now.key().equals(move.key())
                && now.on(now.donor()).equals(move.on(move.donor()))
                && obstacleIn(map, move, pausesToo) == null;
    }

    private boolean isEmpty(Move move) {
        return KeyIndex.of(cluster, move.donor(), namespace, move.key()).isEmpty(cluster, move.on(move.donor()));
    }

    private boolean switchEmpty(Move move) {
        try {
            return Switch.attempt(cluster, background, move, this);
        } catch (CommandException e) {
            if (!ErrorCode.STALE_CONFIG.isIn(e.reply())) {
                throw e;
            }
            return false;
        }
    }

    @Override
    public long settle() {
        holdsDocuments = !isEmpty(requireNonNull(draft));
        // No failover may bring deleted documents back, and the range's next events must sort after its last.
        return Mirror.present(cluster, draft);
    }

    @Override
    public Move record(ShardMap newest, long time, long version) {
        Move move = requireNonNull(draft);
        if (holdsDocuments || !isStill(newest, move, false)) {
            throw ErrorCode.STALE_CONFIG.error("the move must be planned again");
        }
        return Move.handover(
                RangeAdmin.sharded(newest, namespace), move.on(move.recipient()), move.donor(), version, time);
    }

    /** Null if the map has changed under it. */
    private @Nullable Move publish(Move move) {
        // Undoing the move would delete them.
        if (!KeyIndex.of(cluster, move.recipient(), namespace, move.key())
                .isEmpty(cluster, move.on(move.recipient()))) {
            if (!isStill(cluster.maps().refresh(), move, true)) {
                return null;
            }
            throw ErrorCode.ILLEGAL_OPERATION.error("shard " + move.recipient()
                    + " has misplaced documents in that range; shardgate verify lists them");
        }
        long time = Mirror.present(cluster, move);
        return cluster.maps()
                .update(map -> isStill(map, move, true)
                        ? map.withMoves(map.moves().with(move.started(time, map.version() + 1)))
                        : map)
                .moves()
                .find(id);
    }
}
