package io.shardgate.routing.report;

import io.shardgate.routing.command.Replies;
import io.shardgate.routing.move.Mover;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.shardmap.Move;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;

/** Keeps the stored {@link MoveProgress} of this router's moves up to date. */
public final class ProgressNotes {
    private record Note(Move move, MoveProgress progress, CompletableFuture<Boolean> stored) {}

    private final Cluster cluster;
    private final Mover mover;
    private final Map<String, Note> last = new ConcurrentHashMap<>();

    public ProgressNotes(Cluster cluster, Mover mover) {
        this.cluster = cluster;
        this.mover = mover;
    }

    /** It does not block; call it once a second. */
    public void write() {
        List<Move> unfinished = cluster.maps().current().moves().unfinished();
        last.keySet().retainAll(unfinished.stream().map(Move::id).toList());
        unfinished.forEach(move -> MoveProgress.of(mover, move).ifPresent(progress -> write(move, progress)));
    }

    private void write(Move move, MoveProgress progress) {
        Note note = last.get(move.id());
        if (note != null
                && (!note.stored().isDone()
                        || (note.stored().join()
                                && note.move().equals(move)
                                && note.progress().equals(progress)))) {
            return;
        }
        CompletableFuture<Boolean> stored = cluster.background()
                .send(move.recipient(), progress.store(move, cluster.scheduler().wallTime()))
                .handle((reply, failure) -> failure == null && Replies.isClean(reply));
        last.put(move.id(), new Note(move, progress, stored));
    }
}
