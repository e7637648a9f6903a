package io.shardgate.routing.transaction;

import static java.util.concurrent.CompletableFuture.completedFuture;
import static java.util.concurrent.CompletableFuture.failedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.shard.Sender;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.BiFunction;
import java.util.function.Function;
import java.util.function.Predicate;

/** Starts transactions, and runs the router's own to their end. */
public final class Transactions {
    /** A conflict passes when the other transaction ends; a shard that is down may not come back. */
    private static final int MAX_OUTAGES = 3;

    private static final Duration OUTAGE_PAUSE = Duration.ofMillis(100);

    private final Link link;
    private final Sender sender;
    private final Scheduler scheduler;
    private final Resolver resolver;
    private final Committer committer;
    private final Endings uncounted = new Endings();
    private final SessionPool forWrites = new SessionPool(false);
    private final SessionPool forMoves = new SessionPool(true);
    private final SessionPool forEvictions = SessionPool.forEvictions();

    public Transactions(String router, Link link, Sender sender, Scheduler scheduler, Resolver resolver) {
        this.link = link;
        this.sender = sender;
        this.scheduler = scheduler;
        this.resolver = resolver;
        this.committer = new Committer(router, sender, scheduler, resolver);
    }

    /** What a transaction's body gave, and the reply to its commit, which may hold a write concern error. */
    public record Committed<T>(T value, Doc reply) {}

    /** Runs the body in a transaction of the router's and commits it, starting over while it conflicts with others. */
    public <T> CompletableFuture<Committed<T>> run(
            Doc writeConcern, Deadline deadline, Function<Transaction, CompletableFuture<T>> body) {
        return run(forWrites, endings(), writeConcern, deadline, body);
    }

    /** The same in a session whose writes no stream shows, and that the figures leave out. */
    public <T> CompletableFuture<Committed<T>> runForMove(
            Doc writeConcern, Deadline deadline, Function<Transaction, CompletableFuture<T>> body) {
        return run(forMoves, uncounted, writeConcern, deadline, body);
    }

    /** The same again, except that a move which follows the shard sees the writes. */
    public <T> CompletableFuture<Committed<T>> runEviction(
            Doc writeConcern, Deadline deadline, Function<Transaction, CompletableFuture<T>> body) {
        return run(forEvictions, uncounted, writeConcern, deadline, body);
    }

    private <T> CompletableFuture<Committed<T>> run(
            SessionPool sessions,
            Endings endings,
            Doc writeConcern,
            Deadline deadline,
            Function<Transaction, CompletableFuture<T>> body) {
        Doc options = Doc.of("writeConcern", writeConcern.isEmpty() ? null : writeConcern);
        return attempts(
                sessions,
                deadline,
                transaction -> Async.call(() -> body.apply(transaction)).whenComplete((value, failure) -> {
                    if (failure != null) {
                        endings.add(false, transaction, Committer.Result.ABORTED);
                    }
                }),
                (transaction, value) -> committer
                        .commit(transaction, options)
                        .thenCompose(outcome ->
                                outcome.result() == Committer.Result.UNKNOWN && Replies.isRetriable(outcome.reply())
                                        ? scheduler
                                                .sleep(OUTAGE_PAUSE)
                                                .thenCompose(due -> committer.commitAgain(transaction, options))
                                        : completedFuture(outcome))
                        .thenApply(outcome -> {
                            endings.add(false, transaction, outcome.result());
                            if (outcome.result() == Committer.Result.COMMITTED) {
                                sessions.giveBack(transaction.id());
                            }
                            return new Committed<>(value, Replies.check(outcome.reply()));
                        }));
    }

    /** Runs the body in a transaction that is always aborted, so that nothing it writes is ever seen or logged. */
    public <T> CompletableFuture<T> rehearse(Deadline deadline, Function<Transaction, CompletableFuture<T>> body) {
        return attempts(
                forWrites,
                deadline,
                body,
                (transaction, value) -> discard(forWrites, transaction).thenApply(done -> value));
    }

    private <T, R> CompletableFuture<R> attempts(
            SessionPool sessions,
            Deadline deadline,
            Function<Transaction, CompletableFuture<T>> body,
            BiFunction<Transaction, T, CompletableFuture<R>> end) {
        AtomicInteger outages = new AtomicInteger();
        Predicate<Doc> mayPass = error -> Replies.hasLabel(error, Replies.TRANSIENT)
                && (!Replies.isRetriable(error) || outages.incrementAndGet() <= MAX_OUTAGES);
        return Async.retry(deadline, mayPass, () -> {
                    Transaction transaction = begin(sessions.take(), Doc.EMPTY, false);
                    return (outages.get() > 0 ? scheduler.sleep(OUTAGE_PAUSE) : Async.done())
                            .thenCompose(due -> body.apply(transaction))
                            .exceptionallyCompose(failure ->
                                    discard(sessions, transaction).thenCompose(done -> failedFuture(failure)))
                            .thenCompose(value -> end.apply(transaction, value));
                })
                .exceptionally(failure -> {
                    // The client has no transaction to try again.
                    Doc error = Replies.of(failure);
                    if (Replies.hasLabel(error, Replies.TRANSIENT) && deadline.hasPassed()) {
                        throw ErrorCode.MAX_TIME_MS_EXPIRED.error(
                                "the write ran out of time: " + error.string("errmsg", ""));
                    }
                    throw new CommandException(error.without("errorLabels"));
                });
    }

    private CompletableFuture<Void> discard(SessionPool sessions, Transaction transaction) {
        return transaction.abort(Doc.EMPTY).thenAccept(replies -> {
            if (replies.stream().noneMatch(Replies::isRetriable)) {
                sessions.giveBack(transaction.id());
            }
        });
    }

    Transaction begin(TransactionId id, Doc api, boolean trackAll) {
        return new Transaction(id, api, link, sender, trackAll);
    }

    public Endings endings() {
        return committer.endings;
    }

    Committer committer() {
        return committer;
    }

    Resolver resolver() {
        return resolver;
    }

    Sender sender() {
        return sender;
    }
}
