package io.shardgate.routing.report;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.access.Rights;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.move.Mover;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.read.Literals;
import io.shardgate.routing.shard.Async;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;

/** The cluster's unfinished moves, as operations that currentOp lists and killOp ends. */
public record MoveOperations(Cluster cluster, Mover mover, Executor background) {
    private static final String PREFIX = "move:";

    /** A shard may be named "move" too, but its ids are numbers. */
    static boolean isMove(String opid) {
        return opid.matches(PREFIX + "[0-9a-f-]{36}");
    }

    /** Those that pass the filters. The caller must be known to have the right to see other users' operations. */
    CompletableFuture<List<Doc>> list(Command aggregate, List<Doc> filters) {
        ShardMap map = cluster.maps().current();
        List<Move> moves = map.moves().unfinished();
        if (moves.isEmpty()) {
            return completedFuture(List.of());
        }
        Command readRanges = Command.of("config", Doc.of("find", "chunks")).by(aggregate.caller());
        Doc options = aggregate.body().only("collation", "let", "maxTimeMS");
        return new Rights(cluster)
                .check(readRanges)
                .handle((allowed, refusal) -> refusal == null)
                .thenCompose(withBounds -> Async.all(
                        moves, move -> progressOf(move).thenApply(progress -> describe(move, progress, withBounds))))
                .thenCompose(found -> filters.isEmpty()
                        ? completedFuture(found)
                        : Literals.query(cluster.background(), Literals.shardFor(map), found, filters, options));
    }

    /** As with any operation, it is no error that the move has ended already. */
    CompletableFuture<Doc> kill(Command killOp, String opid) {
        String id = opid.substring(PREFIX.length());
        return CompletableFuture.supplyAsync(
                        () -> cluster.maps().refresh().moves().find(id), background)
                .thenCompose(move -> move == null || move.isDone() ? completedFuture(0) : cancel(killOp, move))
                .thenApply(count -> Replies.ok(Doc.of("cancelled", count)));
    }

    private CompletableFuture<Integer> cancel(Command killOp, Move move) {
        Command cancelMove =
                Command.admin(Doc.of("cancelMove", move.namespace().toString())).by(killOp.caller());
        return new Rights(cluster)
                .check(cancelMove)
                .thenApplyAsync(
                        allowed -> {
                            int count = mover.cancel(each -> each.id().equals(move.id()));
                            Move now = cluster.maps().current().moves().find(move.id());
                            if (now != null && now.hasSwitched()) {
                                throw ErrorCode.ILLEGAL_OPERATION.error("the " + move
                                        + " has switched, so its clean-up must finish; moveRange takes the range back");
                            }
                            return count;
                        },
                        background);
    }

    private CompletableFuture<Optional<MoveProgress>> progressOf(Move move) {
        Optional<MoveProgress> own = MoveProgress.of(mover, move);
        return own.isPresent() ? completedFuture(own) : MoveProgress.read(cluster.background(), move);
    }

    private Doc describe(Move move, Optional<MoveProgress> progress, boolean withBounds) {
        Duration age =
                Duration.between(MoveProgress.startOf(move), cluster.scheduler().wallTime());
        String phase = MoveProgress.words(move.phase());
        Doc command = Doc.of("moveRange", move.namespace().toString())
                .plus(withBounds ? Doc.of("min", move.min(), "max", move.max()) : Doc.EMPTY)
                .plus(Doc.of("fromShard", move.donor(), "toShard", move.recipient()));
        return Doc.of("type", "op", "desc", "move", "opid", PREFIX + move.id(), "active", true, "op", "command")
                .plus(Doc.of("ns", move.namespace().toString(), "command", command, "shard", move.donor()))
                .plus(Doc.of("secs_running", Math.max(0, age.toSeconds()), "router", move.router(), "phase", phase))
                .with("msg", progress.map(MoveProgress::toString).orElse(phase))
                .with("progress", progress.map(MoveOperations::figures).orElse(null))
                .with("killPending", move.phase() == Move.Phase.UNDOING ? true : null);
    }

    /** Under the names that tools know from index builds. */
    private static Doc figures(MoveProgress progress) {
        return Doc.of("step", progress.step(), "done", progress.documents(), "bytes", progress.bytes())
                .with("total", progress.expectedDocuments() == 0 ? null : progress.expectedDocuments());
    }
}
