package io.shardgate.routing.move;

import static java.util.concurrent.CompletableFuture.completedFuture;
import static java.util.concurrent.CompletableFuture.failedFuture;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Batches;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Outlines;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.transaction.Recovery;
import io.shardgate.shardmap.Move;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import java.util.stream.Stream;
import org.bson.BsonType;

/**
 * Adds and deletes the documents that a shard holds for a move, in transactions that streams leave out. Each transaction
 * first updates a record that bears the move's version, so none of a router that has lost the move can commit, however late.
 */
final class StrayWriter {
    /** Transactions that run side by side need a record each. */
    static final int LANES = 2;

    private static final Duration PATIENCE = Duration.ofMinutes(1);

    /** Waiting for a majority is what slows a move down when a shard's secondaries fall behind. */
    private static final Doc MAJORITY = Doc.of("w", "majority", "wtimeout", 300_000);

    private final Side side;
    private final Cluster cluster;
    private final Move move;

    /** Returns once no earlier writer can commit. */
    StrayWriter(Side side) {
        this.side = side;
        this.cluster = side.cluster;
        this.move = side.move;
        for (int lane = 0; lane < LANES; lane++) {
            Doc claim = Doc.of(
                    "$max", Doc.of("version", move.version()),
                    "$set",
                            Doc.of(
                                    "format",
                                    Records.FORMAT,
                                    "at",
                                    cluster.scheduler().wallTime()));
            cluster.run(
                    side.shard,
                    Records.durable(Records.command(Doc.of(
                            "update",
                            Recovery.MOVES,
                            "updates",
                            List.of(Doc.of("q", recordOf(lane), "u", claim, "upsert", true))))));
        }
    }

    private Doc recordOf(int lane) {
        return Doc.of("_id", move.id() + ":" + lane);
    }

    /** Inserts those that the shard does not refuse as duplicates, and gives the ids of the others. */
    CompletableFuture<List<Element>> insert(int lane, List<Doc> documents) {
        return insertAll(lane, documents)
                .thenCompose(inserted -> inserted ? completedFuture(List.of()) : insertAbsent(lane, documents));
    }

    private CompletableFuture<List<Element>> insertAbsent(int lane, List<Doc> documents) {
        List<Element> ids = Outlines.idsOf(documents);
        return Async.all(Batches.ofValues(ids), run -> cluster.background().list(side.shard, side.byIds(run, false)))
                .thenCompose(found -> {
                    Set<Element> taken = new TreeSet<>(BsonOrder::compare);
                    found.forEach(run -> taken.addAll(Outlines.idsOf(run)));
                    List<Doc> rest = documents.stream()
                            .filter(document -> !taken.contains(document.require("_id")))
                            .toList();
                    // With no id taken, another unique index has refused one, and does not say which.
                    if (rest.isEmpty() || rest.size() == documents.size()) {
                        return completedFuture(ids);
                    }
                    return insert(lane, rest)
                            .thenApply(refused -> Stream.concat(ids.stream().filter(taken::contains), refused.stream())
                                    .toList());
                });
    }

    /** False if one of them is a duplicate, and none was inserted. */
    private CompletableFuture<Boolean> insertAll(int lane, List<Doc> documents) {
        Command insert =
                side.command("insert", Doc.of("bypassDocumentValidation", true)).withDocuments("documents", documents);
        List<Doc> repairs = documents.stream()
                .map(StrayWriter::repairOf)
                .flatMap(Optional::stream)
                .toList();
        Command repair =
                side.command("update", Doc.of("bypassDocumentValidation", true)).withDocuments("updates", repairs);
        return inTransaction(
                        lane,
                        sender -> sender.call(side.shard, insert)
                                .thenCompose(done ->
                                        repairs.isEmpty() ? completedFuture(done) : sender.call(side.shard, repair)))
                .thenApply(done -> true)
                .exceptionallyCompose(failure -> ErrorCode.DUPLICATE_KEY.isIn(Replies.of(failure))
                        ? completedFuture(false)
                        : failedFuture(failure));
    }

    /** An insert gives a top-level Timestamp(0, 0) the present time, and $set does not. */
    private static Optional<Doc> repairOf(Doc document) {
        DocBuilder unset = null;
        for (Element field : document) {
            if (field.type() == BsonType.TIMESTAMP && field.asTimestamp() == 0 && !field.isNamed("_id")) {
                unset = (unset == null ? new DocBuilder() : unset).add(field);
            }
        }
        return Optional.ofNullable(unset)
                .map(fields -> Doc.of(
                        "q",
                        Doc.of("_id", Doc.of("$eq", document.require("_id"))),
                        "u",
                        Doc.of("$set", fields.build())));
    }

    /** Deletes those of these documents that are in the range, as the transaction itself sees them, and counts them. */
    CompletableFuture<Integer> delete(int lane, List<Element> ids) {
        return inTransaction(
                lane,
                sender -> sender.list(side.shard, side.byIds(ids, false).with("batchSize", ids.size() + 1))
                        .thenCompose(found -> {
                            List<Element> strays = found.stream()
                                    .filter(move::holdsKeyOf)
                                    .map(stray -> stray.require("_id"))
                                    .toList();
                            Doc statement = Doc.of("q", Doc.of("_id", Doc.of("$in", strays)), "limit", 0);
                            return sender.call(
                                            side.shard, side.command("delete", Doc.of("deletes", List.of(statement))))
                                    .thenApply(done -> strays.size());
                        }));
    }

    private <T> CompletableFuture<T> inTransaction(int lane, Function<Sender, CompletableFuture<T>> body) {
        Command hold = Records.update(
                Recovery.MOVES, recordOf(lane).with("version", move.version()), Doc.of("$inc", Doc.of("batches", 1L)));
        return cluster.transactions()
                .runForMove(MAJORITY, cluster.scheduler().after(PATIENCE), transaction -> {
                    Sender sender = transaction.sender(Long.MAX_VALUE);
                    return sender.call(side.shard, hold).thenCompose(held -> {
                        if (held.number("n", 0) == 0) {
                            throw Mover.lost(move);
                        }
                        return body.apply(sender);
                    });
                })
                .thenApply(committed -> {
                    Replies.checkClean(committed.reply());
                    return committed.value();
                });
    }
}
