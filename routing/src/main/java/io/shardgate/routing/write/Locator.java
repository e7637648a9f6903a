package io.shardgate.routing.write;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.cursor.SortOrder;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.plan.Filters;
import io.shardgate.routing.read.Strays;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.transaction.Arrivals;
import io.shardgate.routing.transaction.RetryLog;
import io.shardgate.routing.transaction.Transaction;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;
import org.bson.BsonTimestamp;
import org.jspecify.annotations.Nullable;

/** Finds the one document, among several shards, that a single write is for. */
final class Locator {
    private static final Doc ID_ONLY = Doc.of("_id", 1);

    private final Operation operation;
    private final Commands commands;
    private final List<String> shards;
    private final @Nullable SortOrder order;

    /** The ids on the untracked shard that the transaction has turned out to have written. */
    private final List<Element> passedThrough = new ArrayList<>();

    private record Candidate(String shard, Doc document) {}

    Locator(Operation operation, Commands commands, List<String> shards) {
        this.operation = operation;
        this.commands = commands;
        this.shards = shards;
        this.order = SortOrder.of(commands.statement().sort());
    }

    /** Empty only if there was a moment when no document matched. */
    CompletableFuture<Optional<RetryLog.Claim>> locate() {
        if (order == null && Filters.uses(commands.statement().filter(), "$near", "$nearSphere")) {
            throw CommandException.unsupported(
                    "a single write with $near across shards", "add the shard key to the filter");
        }
        return probe(operation, null).thenCompose(found -> found.isPresent() ? completedFuture(found) : lookAgain());
    }

    /** A match that the client's transaction cannot see may have moved, unless the transaction took it away itself. */
    private CompletableFuture<Optional<RetryLog.Claim>> lookAgain() {
        Transaction transaction = operation.transaction();
        return confirmMiss().thenCompose(late -> {
            if (transaction == null || late.isEmpty()) {
                return completedFuture(late);
            }
            RetryLog.Claim match = late.get();
            return (transaction.writes().isUntracked(match.shard()) ? isLocked(match) : completedFuture(false))
                    .thenCompose(own -> {
                        if (!own) {
                            throw ErrorCode.WRITE_CONFLICT
                                    .error("a matching document has appeared since the transaction began")
                                    .labelled(Replies.TRANSIENT);
                        }
                        passedThrough.add(requireNonNull(match.id()));
                        return lookAgain();
                    });
        });
    }

    /** The router does not know the writes that passed through, but each such document conflicts with a trial. */
    private CompletableFuture<Boolean> isLocked(RetryLog.Claim match) {
        Command delete = commands.delete(requireNonNull(match.id()));
        return operation
                .cluster()
                .transactions()
                .rehearse(
                        operation.deadline(),
                        trial -> operation
                                .inside(trial)
                                .send(match.shard(), delete)
                                .thenApply(ErrorCode.WRITE_CONFLICT::isIn));
    }

    /**
     * The shards answered at different moments, and a document that changes its key is on neither shard between the two
     * commits. So a miss counts only from one snapshot of all shards, in which no such move is half done.
     */
    private CompletableFuture<Optional<RetryLog.Claim>> confirmMiss() {
        Cluster cluster = operation.cluster();
        Element pinned = Filters.equalityOn(commands.statement().filter(), "_id");
        Element id = pinned == null || isLoose(pinned) ? null : pinned;
        return Async.until(() -> {
            Doc snapshot = Doc.of(
                    "level",
                    "snapshot",
                    "atClusterTime",
                    new BsonTimestamp(cluster.clock().now()));
            return probe(operation.outside(), snapshot)
                    .thenCompose(found -> found.isPresent()
                            ? completedFuture(Optional.of(found))
                            : Async.all(
                                            shards,
                                            shard -> Arrivals.finishPending(
                                                    cluster.transactions(),
                                                    operation.outside(),
                                                    shard,
                                                    commands.namespace(),
                                                    id,
                                                    snapshot))
                                    .thenApply(pending -> {
                                        if (pending.contains(true)
                                                && operation.deadline().hasPassed()) {
                                            throw ErrorCode.MAX_TIME_MS_EXPIRED.error(
                                                    "documents kept moving between shards while the write looked for one");
                                        }
                                        return pending.contains(true) ? Optional.empty() : Optional.of(found);
                                    }));
        });
    }

    /** From outside its transaction, the documents that it has changed or deleted still look as they were. */
    private Command withoutOwnWrites(String shard, Command find) {
        Transaction transaction = operation.transaction();
        if (transaction == null) {
            return find;
        }
        List<Element> own = new ArrayList<>(transaction.writes().notedIds(shard, commands.namespace()));
        if (transaction.writes().isUntracked(shard)) {
            own.addAll(passedThrough);
        }
        return own.isEmpty()
                ? find
                : find.with(
                        "filter",
                        Doc.of("$and", List.of(commands.statement().filter(), Doc.of("_id", Doc.of("$nin", own)))));
    }

    /** Whether a collation may make other ids equal to this one. */
    private boolean isLoose(Element id) {
        return Filters.isCollatable(id)
                && !requireNonNull(operation.collection())
                        .effectiveCollation(commands.statement().collation())
                        .isEmpty();
    }

    private CompletableFuture<Optional<RetryLog.Claim>> probe(Sender sender, @Nullable Doc readConcern) {
        Doc projection = order == null ? ID_ONLY : ID_ONLY.with(SortOrder.KEY_FIELD, SortOrder.KEY_EXPRESSION);
        Command find = commands.find(projection).with("readConcern", readConcern);
        return Async.all(
                        shards,
                        shard -> Strays.hiding(sender, operation.map())
                                .first(shard, readConcern == null ? find : withoutOwnWrites(shard, find))
                                .thenApply(found -> found.map(document -> new Candidate(shard, document))))
                .thenApply(answers -> {
                    Stream<Candidate> candidates = answers.stream().flatMap(Optional::stream);
                    Optional<Candidate> best = order == null
                            ? candidates.findFirst()
                            : candidates.min(
                                    Comparator.comparing(candidate -> order.keyOf(candidate.document()), order));
                    return best.map(candidate -> new RetryLog.Claim(
                            candidate.shard(), candidate.document().require("_id")));
                });
    }
}
