package io.shardgate.proxy.metrics;

import io.shardgate.routing.move.Progress;
import io.shardgate.routing.Router;
/** The series of range moves. */
final class MoveMeters {
    private MoveMeters() {}

    static void register(Meters meters, Router router) {
        Progress.Totals totals = router.mover().totals();
        meters.counter("move.paused.seconds", "The time for which switches have paused collections", () -> totals.pausedNanos().sum() / 1e9);
    }
}
