package io.shardgate.proxy.metrics;

import io.shardgate.routing.Router;
import io.shardgate.routing.move.Progress;
import io.shardgate.routing.report.MoveProgress;
import io.shardgate.shardmap.Move;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.stream.Stream;

/** The series of range moves. Those of unfinished moves are the whole cluster's, and the rest this router's. */
final class MoveMeters {
    private MoveMeters() {}

    static void register(Meters meters, Router router) {
        for (Move.Phase phase : List.of(Move.Phase.COPYING, Move.Phase.CLEANING, Move.Phase.UNDOING)) {
            meters.gauge(
                    "moves.unfinished",
                    "The cluster's moves that are under way",
                    () -> (double) unfinished(router)
                            .filter(move -> move.phase() == phase)
                            .count(),
                    "phase",
                    MoveProgress.words(phase));
        }
        meters.gauge("moves.unfinished.age.seconds", "The time since the oldest began", () -> oldest(router));
        meters.gauge(
                "move.remaining.documents",
                "The documents that this router's moves have yet to copy",
                () -> unfinished(router)
                        .flatMap(move -> MoveProgress.of(router.mover(), move).stream())
                        .mapToDouble(progress -> (double) progress.remainingDocuments())
                        .sum());

        Progress.Totals totals = router.mover().totals();
        String ended = "Moves of documents that this router has switched or undone";
        meters.counter("moves", ended, totals.switched()::doubleValue, "outcome", "switched");
        meters.counter("moves", ended, totals.undone()::doubleValue, "outcome", "undone");
        meters.counter(
                "move.copied.documents", "Documents copied to recipients", totals.copiedDocuments()::doubleValue);
        meters.counter("move.copied.bytes", "The size of those documents", totals.copiedBytes()::doubleValue);
        meters.counter(
                "move.deleted.documents",
                "Documents deleted after a switch or an undo",
                totals.deletedDocuments()::doubleValue);
        meters.counter(
                "move.pauses", "Attempts to switch, each of which pauses a collection", totals.pauses()::doubleValue);
        meters.counter(
                "move.paused.seconds",
                "The time for which switches have paused collections",
                () -> totals.pausedNanos().sum() / 1e9);
    }

    private static Stream<Move> unfinished(Router router) {
        return router.cluster().maps().current().moves().unfinished().stream();
    }

    private static double oldest(Router router) {
        Instant now = router.cluster().scheduler().wallTime();
        return unfinished(router)
                .mapToDouble(move -> Meters.seconds(Duration.between(MoveProgress.startOf(move), now)))
                .reduce(0, Math::max);
    }
}
