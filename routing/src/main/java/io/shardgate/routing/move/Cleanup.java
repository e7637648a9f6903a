package io.shardgate.routing.move;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.shardmap.Move;
import java.util.List;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Consumer;

/** Deletes what a move has left on the shard that does not own the range. It blocks, and is safe to repeat. */
final class Cleanup {
    private Cleanup() {}

    /** Gives a cluster time from which the shard has none of it. */
    static long run(Cluster cluster, Move move, Progress progress, Runnable checkWanted) {
        String shard = requireNonNull(move.holder());
        if (move.phase() == Move.Phase.CLEANING) {
            progress.enter(Progress.Step.WAITING_FOR_CURSORS);
            cluster.changes().awaitOlderWork(move, checkWanted);
        }
        progress.enter(Progress.Step.DELETING);
        Side side = new Side(cluster, move, shard, checkWanted);
        StrayWriter writer = new StrayWriter(side);
        delete(writer, progress, step -> side.sweep(side.count(), false, Doc.EMPTY, step));
        boolean found = true;
        while (found) {
            found = delete(writer, progress, step -> side.scan(move.on(shard), false, Doc.EMPTY, step));
        }
        // Another router's deletes may have emptied the scan, and must be safe from a failover too.
        long time = Async.await(cluster.nudger().present(List.of(shard)));
        Async.await(cluster.nudger().reach(shard, time + 1));
        side.scan(move.on(shard), false, Side.at(time), strays -> {
            throw ErrorCode.HOST_UNREACHABLE.error("shard " + shard + " has rolled deletes back");
        });
        return time;
    }

    /** Says whether the scan found any. */
    private static boolean delete(StrayWriter writer, Progress progress, Consumer<Consumer<List<Doc>>> scan) {
        AtomicBoolean found = new AtomicBoolean();
        try (Lanes lanes = new Lanes()) {
            scan.accept(strays -> {
                found.set(true);
                Side.toDelete(strays).forEach(ids -> lanes.start(lane -> writer.delete(lane, ids), progress::deleted));
            });
            lanes.finish();
        }
        return found.get();
    }
}
