package io.shardgate.routing.transaction;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.CompletableFuture.completedFuture;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.command.StableApi;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Scheduler;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Predicate;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** Each client session's latest transaction on this router, and the commands that end one. */
public final class Sessions {
    public static final Duration TIMEOUT = Duration.ofMinutes(30);

    private final Transactions transactions;
    private final Scheduler scheduler;
    private final Supplier<List<String>> shards;
    private final Cache<Doc, ClientTransaction> latest;

    /** The sessions whose commit across shards is running, or ended without an answer. */
    private final Set<Doc> committing = ConcurrentHashMap.newKeySet();

    public Sessions(Transactions transactions, Scheduler scheduler, Supplier<List<String>> shards) {
        this.transactions = transactions;
        this.scheduler = scheduler;
        this.shards = shards;
        this.latest = Caffeine.newBuilder()
                .ticker(scheduler::nanoTime)
                .executor(Runnable::run)
                .expireAfterAccess(TIMEOUT)
                .<Doc, ClientTransaction>evictionListener((session, transaction, cause) -> {
                    committing.remove(requireNonNull(session));
                    scheduler.schedule(Duration.ZERO, requireNonNull(transaction)::abortIfOpen);
                })
                .build();
    }

    /** The transaction that a statement belongs to, which it may be starting. Its statements run in turn. */
    public CompletableFuture<ClientTransaction> join(Command statement) {
        Doc body = statement.body();
        TransactionId id = idOf(statement);
        ClientTransaction current = latest.getIfPresent(id.session());
        long number = current == null ? -1 : current.transaction().id().number();
        if (id.number() < number) {
            throw tooOld(id, number);
        }
        if (!body.has("startTransaction")) {
            if (current == null || number != id.number()) {
                throw new CommandException(Transaction.noSuchTransaction(id));
            }
            checkApi(current, statement);
            return current.beforeStatement();
        }
        if (!body.flag("startTransaction")) {
            throw ErrorCode.INVALID_OPTIONS.error("startTransaction can only be true");
        }
        if (number == id.number()) {
            throw ErrorCode.CONFLICTING_OPERATION_IN_PROGRESS.error(
                    "transaction " + number + " has been started before");
        }
        boolean trackAll = current != null && current.transaction().writes().neededTracking();
        return (current == null ? Async.done() : current.makeWay()).thenCompose(done -> {
            ClientTransaction started = new ClientTransaction(
                    transactions.begin(id, StableApi.parametersOf(statement), trackAll),
                    transactions.committer(),
                    scheduler);
            started.transaction().claimFor(statement.caller());
            if (current != null && current.transaction().tookSecondChance()) {
                started.transaction().noteSecondChance();
            }
            CompletableFuture<ClientTransaction> first = started.beforeStatement();
            latest.put(id.session(), started);
            committing.remove(id.session());
            return first;
        });
    }

    /** Whether a retryable write must wait, since it would abort a half of its session's last commit. */
    public boolean mustWait(Command command) {
        return !committing.isEmpty()
                && command.isRetryableWrite()
                && committing.contains(TransactionId.of(command).session());
    }

    public CompletableFuture<?> makeWayFor(Command command) {
        if (!mustWait(command)) {
            return Async.done();
        }
        Doc session = TransactionId.of(command).session();
        ClientTransaction current = latest.getIfPresent(session);
        return (current == null ? Async.done() : current.makeWay()).thenRun(() -> committing.remove(session));
    }

    public CompletableFuture<Doc> commit(Command command) {
        TransactionId id = idOf(command);
        ClientTransaction known = known(id);
        if (known == null) {
            return learn(command, id)
                    .thenApply(committed -> committed ? Replies.OK : Transaction.noSuchTransaction(id));
        }
        return known.betweenStatements(() -> commit(known, command.body().only("writeConcern", "maxTimeMS")));
    }

    private CompletableFuture<Doc> commit(ClientTransaction known, Doc options) {
        Doc session = known.transaction().id().session();
        if (known.transaction().writers().size() > 1) {
            committing.add(session);
        }
        return known.commit(options).thenApply(outcome -> {
            if (!known.isUnfinished(outcome)) {
                committing.remove(session);
            }
            return outcome.reply();
        });
    }

    public CompletableFuture<Doc> abort(Command command) {
        TransactionId id = idOf(command);
        ClientTransaction known = known(id);
        if (known != null) {
            return known.abort(
                    command.body().only("writeConcern"),
                    decider -> transactions.resolver().learn(id, StableApi.parametersOf(command), decider));
        }
        return learn(command, id).thenApply(committed -> Transaction.tooLateToAbort(id, committed));
    }

    /** Aborts the open transactions of the sessions that match, and waits for their commits that are under way. */
    public CompletableFuture<?> end(Predicate<Doc> sessions) {
        List<ClientTransaction> ending = latest.asMap().entrySet().stream()
                .filter(entry -> sessions.test(entry.getKey()))
                .map(Map.Entry::getValue)
                .toList();
        return Async.all(ending, transaction -> transaction.makeWay().handle((done, failure) -> true));
    }

    /** Aborts the open transactions that were started on a client connection. */
    public void abortStartedOn(int connectionId) {
        latest.asMap().values().stream()
                .filter(each -> each.transaction().owner().connectionId() == connectionId)
                .forEach(ClientTransaction::abortIfOpen);
    }

    /** Aborts the transactions of sessions that have timed out. */
    public void expire() {
        latest.cleanUp();
    }

    private @Nullable ClientTransaction known(TransactionId id) {
        ClientTransaction current = latest.getIfPresent(id.session());
        long number = current == null ? -1 : current.transaction().id().number();
        if (id.number() < number) {
            throw tooOld(id, number);
        }
        return number == id.number() ? current : null;
    }

    /** Learns the outcome of a transaction that another router ran, from the token that it gave the client. */
    private CompletableFuture<Boolean> learn(Command command, TransactionId id) {
        Doc token = command.body().doc("recoveryToken");
        if (token.isEmpty() && command.name().equals("commitTransaction")) {
            // It may have committed elsewhere, so this must not be a transient error.
            throw CommandException.at(50940, "this router did not run the transaction, so it needs the recoveryToken");
        }
        if (!token.has("decider")) {
            return completedFuture(false);
        }
        List<String> participants = Records.readable(token).strings("shards");
        String decider = token.string("decider");
        if (!participants.contains(decider) || !shards.get().containsAll(participants)) {
            throw ErrorCode.BAD_VALUE.error("the recoveryToken is not from this cluster");
        }
        Doc api = StableApi.parametersOf(command);
        return transactions
                .resolver()
                .learn(id, api, decider)
                .thenCompose(committed -> Async.all(
                                committed ? List.<String>of() : participants,
                                shard -> transactions.sender().send(shard, id.abort(api)))
                        .thenApply(done -> committed))
                .exceptionally(failure -> {
                    throw new CommandException(Committer.unknown(failure));
                });
    }

    private static TransactionId idOf(Command command) {
        Doc body = command.body();
        if (!body.has("lsid") || !body.has("txnNumber") || body.flag("autocommit", true)) {
            throw ErrorCode.INVALID_OPTIONS.error(
                    command.name() + " in a transaction needs lsid, txnNumber and autocommit:false");
        }
        TransactionId id = TransactionId.of(command);
        if (id.number() < 0 || id.session().require("id").asBinary().length != 16) {
            throw ErrorCode.BAD_VALUE.error(
                    "a transaction needs a UUID for its session and a number that is not negative");
        }
        return id;
    }

    /** The shards would not notice, since they are always sent the first statement's parameters. */
    private static void checkApi(ClientTransaction transaction, Command command) {
        if (!StableApi.agree(transaction.transaction().api(), StableApi.parametersOf(command))) {
            throw ErrorCode.API_MISMATCH_ERROR.error(
                    "a statement must have the API parameters that started its transaction");
        }
    }

    private static CommandException tooOld(TransactionId id, long latestNumber) {
        return ErrorCode.TRANSACTION_TOO_OLD.error(
                "transaction " + id.number() + " is older than " + latestNumber + ", which the session has started");
    }
}
