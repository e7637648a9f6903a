package io.shardgate.routing.report;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.move.Mover;
import io.shardgate.routing.move.Progress;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.transaction.Recovery;
import io.shardgate.shardmap.Move;
import java.time.Instant;
import java.util.Locale;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;

/**
 * How far a move has got in its present phase. Its router keeps a record of this on the recipient, for others to show.
 *
 * @param documents copied, or after the copy deleted
 * @param expectedDocuments those that the range had as the copy began; 0 if that is unknown, and after the copy
 */
public record MoveProgress(String step, long documents, long expectedDocuments, long bytes) {
    /** Empty unless this router is working on the move in that phase. */
    public static Optional<MoveProgress> of(Mover mover, Move move) {
        Progress progress = mover.progress(move.id());
        if (progress == null) {
            return Optional.empty();
        }
        Progress.Step step = progress.step();
        boolean cleans = step == Progress.Step.WAITING_FOR_CURSORS || step == Progress.Step.DELETING;
        return cleans == (move.phase() == Move.Phase.COPYING)
                ? Optional.empty()
                : Optional.of(new MoveProgress(
                        words(step), progress.documents(), progress.expectedDocuments(), progress.bytes()));
    }

    /** Empty if there is no record of that phase, or it cannot be read. */
    public static CompletableFuture<Optional<MoveProgress>> read(Sender sender, Move move) {
        return sender.first(
                        move.recipient(),
                        Records.find(Recovery.MOVES, idOf(move).plus(stampOf(move))))
                .thenApply(found -> found.map(MoveProgress::fromDoc))
                .exceptionally(failure -> Optional.empty());
    }

    /** A constant's name as reports spell it. */
    public static String words(Enum<?> constant) {
        return constant.name().toLowerCase(Locale.ROOT).replace('_', ' ');
    }

    /** When the move was announced, to the second. */
    public static Instant startOf(Move move) {
        return Instant.ofEpochSecond(move.startedAt() >>> 32);
    }

    public long remainingDocuments() {
        return Math.max(0, expectedDocuments - documents);
    }

    public static MoveProgress fromDoc(Doc stored) {
        return new MoveProgress(
                stored.string("step"),
                stored.number("documents", 0),
                stored.number("expectedDocuments", 0),
                stored.number("bytes", 0));
    }

    public Doc toDoc() {
        return Doc.of("step", step, "documents", documents, "expectedDocuments", expectedDocuments, "bytes", bytes);
    }

    /** Nothing depends on the record, so it waits for no majority. */
    Command store(Move move, Instant now) {
        Doc record = stampOf(move).with("at", now).plus(toDoc());
        return Records.command(
                        Doc.of("findAndModify", Recovery.MOVES, "query", idOf(move), "update", record, "upsert", true))
                .with("writeConcern", Doc.of("w", 1));
    }

    private static Doc idOf(Move move) {
        return Doc.of("_id", move.id() + ":progress");
    }

    private static Doc stampOf(Move move) {
        return Doc.of("format", Records.FORMAT, "version", move.version());
    }

    @Override
    public String toString() {
        String outOf = expectedDocuments == 0 ? "" : String.format(Locale.ROOT, " of %,d", expectedDocuments);
        return documents + expectedDocuments == 0
                ? step
                : String.format(Locale.ROOT, "%s, %,d%s documents", step, documents, outOf);
    }
}
