package io.shardgate.routing.transaction;

import static java.util.Objects.requireNonNullElse;
import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.Permit;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** A client's transaction from its first statement to its end, with the permits that keep its map valid. */
public final class ClientTransaction {
    /** How long a change of the map waits for an open transaction before it is aborted with a transient error. */
    private static final Duration GRACE = Duration.ofMillis(500);

    /** Shorter than a switch's patience, or one long transaction after another would keep a range from ever moving. */
    private static final Duration SWITCH_GRACE = Duration.ofMillis(200);

    private final Transaction transaction;
    private final Committer committer;
    private final Scheduler scheduler;
    private final Map<Scope, Permit> permits = new HashMap<>();
    private @Nullable CompletableFuture<Committer.Outcome> commit;
    private @Nullable ShardMap firstMap;
    private boolean aborted;

    /** Those who wait for the statement that is running; null if none is. */
    private @Nullable Queue<CompletableFuture<Void>> waiting;

    ClientTransaction(Transaction transaction, Committer committer, Scheduler scheduler) {
        this.transaction = transaction;
        this.committer = committer;
        this.scheduler = scheduler;
    }

    public Transaction transaction() {
        return transaction;
    }

    /** The permit that an earlier statement took for the scope, or a new one; either is held to the end. */
    public CompletableFuture<Permit> enter(Scope scope, Supplier<CompletableFuture<Permit>> acquire) {
        synchronized (this) {
            Permit held = permits.get(scope);
            if (held != null) {
                return completedFuture(held);
            }
        }
        return acquire.get().thenApply(permit -> {
            boolean kept;
            synchronized (this) {
                kept = isOpen() && permits.putIfAbsent(scope, permit) == null;
            }
            if (!kept) {
                permit.release();
                throw new CommandException(Transaction.noSuchTransaction(transaction.id()));
            }
            checkSettled(scope, permit.map());
            permit.onPause(() -> scheduler.schedule(permit.holdsUpSwitch() ? SWITCH_GRACE : GRACE, this::abortIfOpen));
            return permit;
        });
    }

    /** A shard's snapshot that is older than a move may lack the range's documents, or still have them. */
    private synchronized void checkSettled(Scope scope, ShardMap map) {
        firstMap = requireNonNullElse(firstMap, map);
        long settledAt = map.moves().settledAt(scope);
        Element snapshot = transaction.readConcern().get("atClusterTime");
        if (ClusterClock.isBefore(firstMap.moves().settledAt(scope), settledAt)
                || (snapshot != null && ClusterClock.isBefore(snapshot.asTimestamp(), settledAt))) {
            throw ErrorCode.SNAPSHOT_TOO_OLD
                    .error("a range of " + scope + " has moved since the transaction began")
                    .labelled(Replies.TRANSIENT);
        }
    }

    /** Starts a statement once the one before it has ended. {@link #afterStatement} must follow unless this fails. */
    CompletableFuture<ClientTransaction> beforeStatement() {
        return takeTurn().thenRun(this::checkOpen).thenApply(open -> this).whenComplete((open, failure) -> {
            if (failure != null) {
                endTurn();
            }
        });
    }

    /** Starts a step when no statement is running. A commit must not catch a move between its delete and insert. */
    <T> CompletableFuture<T> betweenStatements(Supplier<CompletableFuture<T>> step) {
        return takeTurn().thenCompose(turn -> {
            CompletableFuture<T> started = Async.call(step);
            endTurn();
            return started;
        });
    }

    private synchronized CompletableFuture<Void> takeTurn() {
        if (waiting == null) {
            waiting = new ArrayDeque<>();
            return Async.done();
        }
        CompletableFuture<Void> turn = new CompletableFuture<>();
        waiting.add(turn);
        return turn;
    }

    private void endTurn() {
        CompletableFuture<Void> next;
        synchronized (this) {
            next = waiting == null ? null : waiting.poll();
            if (next == null) {
                waiting = null;
                return;
            }
        }
        scheduler.schedule(Duration.ZERO, () -> next.complete(null));
    }

    /** Ends a statement. As in MongoDB, any error aborts the whole transaction. */
    public CompletableFuture<Doc> afterStatement(Doc reply) {
        List<String> writers = transaction.writers();
        Doc token = Doc.of(
                "format",
                Records.FORMAT,
                "decider",
                writers.isEmpty() ? null : writers.get(0),
                "shards",
                transaction.participants());
        Doc answer = Replies.isOk(reply) ? reply.with("recoveryToken", token) : reply;
        if (!Replies.isOk(reply) && Replies.isRetriable(reply)) {
            answer = Replies.withLabel(reply, Replies.TRANSIENT);
        }
        Doc result = answer;
        CompletableFuture<?> ended = Replies.isClean(reply) ? Async.done() : abortIfOpen();
        endTurn();
        return ended.thenApply(done -> result);
    }

    /** Throws unless the transaction can take another statement. */
    private synchronized void checkOpen() {
        if (aborted) {
            throw new CommandException(Transaction.noSuchTransaction(transaction.id()));
        }
        if (commit != null) {
            Committer.Outcome outcome = commit.getNow(null);
            throw new CommandException(Transaction.tooLateToAbort(
                    transaction.id(), outcome == null || outcome.result() != Committer.Result.ABORTED));
        }
    }

    /** Commits, or repeats the commit once any earlier attempt has ended. */
    CompletableFuture<Committer.Outcome> commit(Doc options) {
        CompletableFuture<Void> start = new CompletableFuture<>();
        CompletableFuture<Committer.Outcome> attempt;
        synchronized (this) {
            if (aborted) {
                return completedFuture(new Committer.Outcome(
                        Committer.Result.ABORTED, Transaction.noSuchTransaction(transaction.id())));
            }
            CompletableFuture<Committer.Outcome> earlier = commit;
            attempt = start.thenCompose(go -> earlier == null
                    ? committer.commit(transaction, options).thenApply(this::counted)
                    : earlier.thenCompose(outcome -> outcome.result() == Committer.Result.ABORTED
                            ? completedFuture(outcome)
                            : committer.commitAgain(transaction, options)));
            commit = attempt;
        }
        start.complete(null);
        return attempt.whenComplete((outcome, failure) -> release());
    }

    /** The client's abort. After an attempt to commit it can only tell how that came out. */
    CompletableFuture<Doc> abort(Doc options, Function<String, CompletableFuture<Boolean>> learnFromDecider) {
        CompletableFuture<Committer.Outcome> attempt;
        synchronized (this) {
            attempt = commit;
            if (attempt == null) {
                checkOpen();
                aborted = true;
            }
        }
        if (attempt != null) {
            return attempt.thenCompose(outcome -> outcome.result() == Committer.Result.UNKNOWN
                            ? learnFromDecider.apply(transaction.writers().get(0))
                            : completedFuture(outcome.result() == Committer.Result.COMMITTED))
                    .thenApply(committed -> Transaction.tooLateToAbort(transaction.id(), committed));
        }
        committer.endings.add(true, transaction, Committer.Result.ABORTED);
        return transaction.abort(options).thenApply(replies -> {
            release();
            return replies.stream()
                    .filter(reply -> !Replies.isClean(reply))
                    .findFirst()
                    .orElse(Replies.OK);
        });
    }

    CompletableFuture<?> abortIfOpen() {
        synchronized (this) {
            if (!isOpen()) {
                return Async.done();
            }
            aborted = true;
        }
        committer.endings.add(true, transaction, Committer.Result.ABORTED);
        return transaction.abort(Doc.EMPTY).thenRun(this::release);
    }

    /** Ends the transaction so that its session can go on, which would abort a half that has yet to be committed. */
    CompletableFuture<?> makeWay() {
        CompletableFuture<Committer.Outcome> attempt;
        synchronized (this) {
            attempt = commit;
        }
        if (attempt == null) {
            return abortIfOpen();
        }
        return attempt.thenCompose(outcome -> isUnfinished(outcome) ? commit(Doc.EMPTY) : attempt)
                .thenAccept(outcome -> {
                    if (isUnfinished(outcome)) {
                        throw ErrorCode.HOST_UNREACHABLE.error(
                                "the commit of this session's last transaction has not finished");
                    }
                });
    }

    /** Whether a participant may still be waiting for its commit. */
    boolean isUnfinished(Committer.Outcome outcome) {
        return outcome.result() == Committer.Result.UNKNOWN
                && Replies.isRetriable(outcome.reply())
                && transaction.writers().size() > 1;
    }

    private Committer.Outcome counted(Committer.Outcome outcome) {
        committer.endings.add(true, transaction, outcome.result());
        return outcome;
    }

    private boolean isOpen() {
        return !aborted && commit == null;
    }

    private void release() {
        List<Permit> held;
        synchronized (this) {
            held = List.copyOf(permits.values());
            permits.clear();
        }
        transaction.writes().forgetEntries();
        held.forEach(Permit::release);
    }
}
