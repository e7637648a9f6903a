package io.shardgate.routing.move;

import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.time.Duration;
import java.util.concurrent.Executor;
import java.util.function.LongSupplier;

/** One move from its announcement to its switch. It blocks, and what it throws leaves the move to be undone. */
final class Transfer implements Switch.Work {
    private static final Duration BREATH = Duration.ofMillis(600);

    private final Cluster cluster;
    private final Move move;
    private final Side donor;
    private final Mirror mirror;

    private Transfer(Side donor, Mirror mirror) {
        this.cluster = donor.cluster;
        this.move = donor.move;
        this.donor = donor;
        this.mirror = mirror;
    }

    static void run(
            Cluster cluster,
            Executor background,
            Move move,
            Progress progress,
            Runnable checkWanted,
            LongSupplier bytesPerSecond) {
        cluster.changes().awaitOlderWork(move, checkWanted);
        Side donor = new Side(cluster, move, move.donor(), checkWanted);
        Side recipient = new Side(cluster, move, move.recipient(), checkWanted);
        checkTtl(donor);

        StrayWriter writer = new StrayWriter(recipient);
        progress.expect(donor.count());
        long from = Mirror.present(cluster, move);
        try (Mirror mirror = new Mirror(donor, recipient, writer, from)) {
            Copy copy = new Copy(donor, recipient, writer, mirror, progress);
            progress.enter(Progress.Step.COPYING);
            copy.run(from, bytesPerSecond);
            progress.enter(Progress.Step.VERIFYING);
            copy.verify(background);
            progress.enter(Progress.Step.SWITCHING);
            Transfer transfer = new Transfer(donor, mirror);
            for (int tries = 1; !transfer.trySwitch(background, progress, checkWanted); tries++) {
                donor.sleepUntil(cluster.scheduler()
                        .after(BREATH.multipliedBy(Math.min(tries, 10)))
                        .nanos());
            }
        }
    }

    private boolean trySwitch(Executor background, Progress progress, Runnable checkWanted) {
        // Each round has only what changed during the one before, so the last leaves little for the pause.
        mirror.catchUp();
        mirror.catchUp();
        checkWanted.run();
        long started = cluster.scheduler().nanoTime();
        try {
            return Switch.attempt(cluster, background, move, this);
        } finally {
            progress.paused(cluster.scheduler().nanoTime() - started);
        }
    }

    /** Streams tell a hidden copy's expiry from a real one by the key in its pre-image. */
    static void checkTtl(Side donor) {
        ShardedCollection collection = donor.cluster.maps().current().collection(donor.move.namespace());
        if (collection != null && !collection.eventsShowKey() && donor.hasTtlIndex()) {
            throw CommandException.unsupported(
                    "moving documents of a collection that has a TTL index and fullDocumentKey:false",
                    "drop the index for the time of the move");
        }
    }

    /** Only after a round in which nothing changed is there one moment at which both shards held the same. */
    @Override
    public long settle() {
        checkTtl(donor);
        Mirror.Match match = mirror.catchUp();
        while (!match.idle()) {
            if (cluster.maps().current().changes().stream()
                    .noneMatch(change -> change.scope().equals(Scope.of(move.namespace())))) {
                // The switch has given way, and clients write again.
                return 0;
            }
            match = mirror.catchUp();
        }
        return match.time();
    }

    @Override
    public Move record(ShardMap newest, long time, long version) {
        if (time == 0 || !move.equals(newest.moves().find(move.id()))) {
            throw Mover.lost(move);
        }
        return move.switched(time, version);
    }
}
