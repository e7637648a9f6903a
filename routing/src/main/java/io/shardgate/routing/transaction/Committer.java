package io.shardgate.routing.transaction;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.shard.Sender;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Function;

/** Commits a transaction from the router that ran it. */
final class Committer {
    /** How a commit ended. */
    enum Result {
        COMMITTED,
        ABORTED,
        /** The decider's answer was lost, or a participant has yet to follow it. */
        UNKNOWN
    }

    /** The result, with the reply that tells a client of it. */
    record Outcome(Result result, Doc reply) {}

    private final String router;
    private final Sender sender;
    private final Scheduler scheduler;
    private final Resolver resolver;
    final Endings endings = new Endings();
    private final Set<String> active = ConcurrentHashMap.newKeySet();

    Committer(String router, Sender sender, Scheduler scheduler, Resolver resolver) {
        this.router = router;
        this.sender = sender;
        this.scheduler = scheduler;
        this.resolver = resolver;
    }

    /** Whether this router is still working on the commit that wrote an intent. */
    boolean isActive(Intent intent) {
        return active.contains(intent.id().key());
    }

    /** The future never fails. The options are the client's write concern and time limit. */
    CompletableFuture<Outcome> commit(Transaction transaction, Doc options) {
        List<String> writers = transaction.writers();
        if (writers.isEmpty()) {
            return completedFuture(new Outcome(Result.COMMITTED, Replies.OK));
        }
        List<String> readers = transaction.participants().stream()
                .filter(shard -> !writers.contains(shard))
                .toList();
        Command commit = transaction.commitCommand(options);
        // A reader's commit changes nothing, but proves that what it read will stand.
        return transaction
                .confirm()
                .thenCompose(done ->
                        Async.all(readers, shard -> sender.send(shard, commit).thenApply(Replies::check)))
                .handle((replies, failure) -> failure == null
                        ? commitWriters(transaction, writers, options)
                                .thenApply(outcome -> withConcernErrors(outcome, replies))
                        : abandon(transaction, failure))
                .thenCompose(Function.identity());
    }

    /** Repeats a commit that was attempted before. */
    CompletableFuture<Outcome> commitAgain(Transaction transaction, Doc options) {
        List<String> writers = transaction.writers();
        if (writers.size() > 1) {
            return settle(transaction, writers, resolver.decide(intentOf(transaction, writers)), options);
        }
        return writers.isEmpty() ? commit(transaction, options) : commitWriters(transaction, writers, options);
    }

    private CompletableFuture<Outcome> commitWriters(Transaction transaction, List<String> writers, Doc options) {
        if (writers.size() > 1) {
            String key = transaction.id().key();
            active.add(key);
            return commitAcross(transaction, writers, options).whenComplete((outcome, failure) -> active.remove(key));
        }
        return sender.send(writers.get(0), transaction.commitCommand(options)).thenApply(reply -> {
            if (Replies.isRetriable(reply)) {
                return new Outcome(Result.UNKNOWN, Replies.withLabel(reply, Replies.RETRYABLE_WRITE));
            }
            if (Replies.isOk(reply)) {
                return new Outcome(Result.COMMITTED, reply);
            }
            return new Outcome(Replies.hasLabel(reply, Replies.TRANSIENT) ? Result.ABORTED : Result.UNKNOWN, reply);
        });
    }

    private CompletableFuture<Outcome> commitAcross(Transaction transaction, List<String> writers, Doc options) {
        Intent intent = intentOf(transaction, writers);
        List<String> participants = writers.subList(1, writers.size());
        Decision decision =
                new Decision(intent, true, participants, transaction.writes().hasMovesBeyond(intent.decider()), false);
        return Async.all(participants, shard -> prepare(transaction, decision, shard))
                .thenCompose(images -> {
                    List<Doc> records = new ArrayList<>(List.of(decision.toRecord(scheduler.wallTime())));
                    images.forEach(records::addAll);
                    return Parts.insert(transaction.sender(), intent.decider(), Decision.COLLECTION, records);
                })
                .handle((done, failure) -> failure == null
                        ? settle(transaction, writers, commitDecider(transaction, decision), options)
                        : Async.always(abandon(transaction, failure), () -> withdraw(participants, intent)))
                .thenCompose(Function.identity());
    }

    /**
     * Readies a participant and gives the records of its images. The marker follows the intent, and so proves that the
     * transaction still held its locks when the intent was safe: no write can have slipped between the two.
     */
    private CompletableFuture<List<Doc>> prepare(Transaction transaction, Decision decision, String shard) {
        Intent intent = decision.intent();
        Instant now = scheduler.wallTime();
        return Images.read(transaction.sender(), shard, transaction.writes().tracked(shard))
                .thenCompose(images -> sender.call(
                                shard,
                                Records.durable(
                                        Records.insert(Intent.COLLECTION, List.of(intent.toRecord(now, images)))))
                        .thenCompose(done -> transaction
                                .sender()
                                .call(shard, Records.insert(Intent.MARKERS, List.of(intent.toMarker(now)))))
                        .thenApply(done -> Parts.split(decision.imagesKey(shard), images.encode(), Doc.EMPTY)));
    }

    private CompletableFuture<Decision> commitDecider(Transaction transaction, Decision decision) {
        Intent intent = decision.intent();
        return sender.send(intent.decider(), Records.durable(transaction.commitCommand(Doc.EMPTY)))
                .thenCompose(reply -> Replies.isClean(reply) ? completedFuture(decision) : resolver.decide(intent));
    }

    private CompletableFuture<Outcome> settle(
            Transaction transaction, List<String> writers, CompletableFuture<Decision> decided, Doc options) {
        return decided.thenCompose(decision -> decision.committed()
                        ? resolver.finish(decision).thenCompose(done -> awaitConcern(transaction, writers, options))
                        : withdraw(writers.subList(1, writers.size()), decision.intent())
                                .thenApply(done ->
                                        new Outcome(Result.ABORTED, Transaction.noSuchTransaction(transaction.id()))))
                .exceptionally(failure -> new Outcome(Result.UNKNOWN, unknown(failure)));
    }

    /** The protocol has waited for a majority. A client that asks for something else gets that as well. */
    private CompletableFuture<Outcome> awaitConcern(Transaction transaction, List<String> writers, Doc options) {
        Outcome committed = new Outcome(Result.COMMITTED, Replies.OK);
        Element w = options.doc("writeConcern").get("w");
        if (w == null || (w.isNumber() ? w.asLong() <= 1 : w.isIdentical(Element.of("majority")))) {
            return completedFuture(committed);
        }
        return Async.all(writers, shard -> sender.send(shard, transaction.commitCommand(options)))
                .thenApply(replies -> withConcernErrors(committed, replies));
    }

    /** Gives up before the decider was asked to commit, so nothing has happened and the client may start over. */
    private static CompletableFuture<Outcome> abandon(Transaction transaction, Throwable failure) {
        Doc error = Replies.of(failure);
        Doc reply = ErrorCode.TRANSACTION_TOO_LARGE.isIn(error) || ErrorCode.COMMAND_NOT_SUPPORTED.isIn(error)
                ? error
                : Transaction.noSuchTransaction(transaction.id())
                        .with("errmsg", "the transaction was aborted at its commit: " + error.string("errmsg", ""));
        return transaction.abort(Doc.EMPTY).thenApply(done -> new Outcome(Result.ABORTED, reply));
    }

    /** An intent that stays behind is removed by a sweep. */
    private CompletableFuture<?> withdraw(List<String> participants, Intent intent) {
        return Async.all(participants, shard -> resolver.withdraw(shard, intent).handle((done, failure) -> true));
    }

    private Intent intentOf(Transaction transaction, List<String> writers) {
        return new Intent(transaction.id(), writers.get(0), router, transaction.api());
    }

    private static Outcome withConcernErrors(Outcome outcome, List<Doc> replies) {
        return replies.stream()
                .filter(reply -> reply.has("writeConcernError") && Replies.isClean(outcome.reply()))
                .findFirst()
                .map(reply -> new Outcome(outcome.result(), outcome.reply().plus(reply.only("writeConcernError"))))
                .orElse(outcome);
    }

    /** The reply for a commit that may have happened. It must never invite the client to run the transaction again. */
    static Doc unknown(Throwable failure) {
        Doc error = Replies.of(failure).without("errorLabels");
        if (ErrorCode.OPERATION_FAILED.isIn(error) || ErrorCode.TRANSACTION_TOO_OLD.isIn(error)) {
            return error;
        }
        return Replies.withLabel(
                ErrorCode.HOST_UNREACHABLE.reply(
                        "the commit has not finished, and may still: " + error.string("errmsg", "")),
                Replies.RETRYABLE_WRITE);
    }
}
