package io.shardgate.routing.transaction;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Sender;
import io.shardgate.shardmap.Namespace;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Function;

/**
 * One statement on one account, run as the write package runs it. It signs the account with the name of its attempt, so
 * that the account tells what has happened to it, and how often.
 *
 * @param destination the shard to move the account to, or null
 * @param passThrough whether to write without tracking, where the transaction allows that
 */
record Change(String account, long amount, String destination, boolean passThrough, Doc fields) {
    static final Namespace ACCOUNTS = new Namespace("bank", "accounts");

    static Change add(String account, long amount) {
        return new Change(account, amount, null, false, Doc.EMPTY);
    }

    static Change move(String account, String destination) {
        return new Change(account, 0, destination, false, Doc.EMPTY);
    }

    static Change seat(String account, int seat) {
        return new Change(account, 0, null, false, Doc.of(FakeStatement.UNIQUE_FIELD, seat));
    }

    Change untracked() {
        return new Change(account, amount, destination, true, fields);
    }

    static Command command(String name, Doc options) {
        return Command.of(
                ACCOUNTS.database(), Doc.of(name, ACCOUNTS.collection()).plus(options));
    }

    Command update(String attempt) {
        return command("update", Doc.of("updates", List.of(Doc.of("q", byId(), "u", operators(attempt)))));
    }

    private Doc operators(String attempt) {
        return Doc.of("$inc", Doc.of("balance", amount), "$push", Doc.of("history", attempt), "$set", fields);
    }

    private Doc byId() {
        return Doc.of("_id", account);
    }

    private CompletableFuture<Optional<Doc>> find(Sender sender, String shard) {
        return sender.first(shard, command("find", Doc.of("filter", byId())));
    }

    /** An account that never moves is named after its shard. For the others every shard is asked. */
    private CompletableFuture<Optional<Doc>> locate(Sender sender) {
        String home = account.substring(0, 1);
        return Async.all(Simulation.SHARDS.contains(home) ? List.of(home) : Simulation.SHARDS, s -> find(sender, s))
                .thenApply(found -> found.stream().flatMap(Optional::stream).findFirst());
    }

    /** As a statement of a client's transaction. */
    CompletableFuture<Doc> run(Transaction transaction, String attempt) {
        return locate(transaction.sender(1))
                .thenCompose(found -> write(
                        transaction,
                        found.orElseThrow(() -> ErrorCode.WRITE_CONFLICT
                                .error("the account is in mid-move")
                                .labelled(Replies.TRANSIENT)),
                        attempt));
    }

    private CompletableFuture<Doc> write(Transaction transaction, Doc current, String attempt) {
        Sender sender = transaction.sender(1);
        WriteSet writes = transaction.writes();
        String shard = current.string("owner");
        Element id = current.require("_id");
        if (destination == null || destination.equals(shard)) {
            if (!passThrough || !writes.passThrough(shard)) {
                writes.note(shard, ACCOUNTS, id, current);
            }
            return sender.call(shard, update(attempt));
        }
        Doc next = FakeQuery.updated(current, operators(attempt)).with("owner", destination);
        writes.noteMove(shard, destination);
        writes.note(shard, ACCOUNTS, id, current);
        return sender.call(shard, command("delete", Doc.of("deletes", List.of(Doc.of("q", byId(), "limit", 1)))))
                .thenCompose(deleted -> {
                    writes.note(destination, ACCOUNTS, id, null);
                    return sender.call(destination, command("insert", Doc.of("documents", List.of(next))));
                });
    }

    /** As a retryable write without the key: in rounds, each bound to a shard by its claim. */
    CompletableFuture<Doc> runRetryable(SimulatedRouter router, TransactionId write, String attempt) {
        RetryLog log = new RetryLog(write, 0, router.transactions, router);
        String home = Simulation.SHARDS.get(0);
        AtomicInteger round = new AtomicInteger();
        return Async.until(() -> locate(router.gated)
                .thenCompose(found -> found.isEmpty()
                        ? log.findClaim(router.gated, home, round.get())
                        : log.claim(
                                        router.gated,
                                        home,
                                        round.get(),
                                        new RetryLog.Claim(found.get().string("owner"), Element.of(account)))
                                .thenApply(Optional::of))
                .thenCompose(claim -> claim.isEmpty()
                        ? router.sleep(Duration.ofMillis(500)).thenApply(due -> Optional.empty())
                        : runRound(router, log, claim.get().shard(), round.getAndIncrement(), attempt)
                                .thenApply(result -> Optional.of(result).filter(reply -> !reply.isEmpty()))));
    }

    private CompletableFuture<Doc> runRound(
            SimulatedRouter router, RetryLog log, String shard, int round, String attempt) {
        Function<Transaction, CompletableFuture<Doc>> first = transaction -> find(transaction.sender(1), shard)
                .thenCompose(found ->
                        found.isEmpty() ? completedFuture(Doc.EMPTY) : write(transaction, found.get(), attempt))
                .thenCompose(
                        result -> log.store(transaction, shard, round, result).thenApply(done -> result));
        return router.transactions
                .run(
                        Records.MAJORITY,
                        router.after(Duration.ofMinutes(2)),
                        transaction -> log.findResult(transaction.sender(1), shard, round)
                                .thenCompose(earlier -> earlier.isPresent()
                                        ? completedFuture(earlier.get())
                                        : first.apply(transaction)))
                .thenApply(Transactions.Committed::value);
    }
}
