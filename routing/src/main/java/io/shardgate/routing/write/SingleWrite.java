package io.shardgate.routing.write;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.transaction.RetryLog;
import io.shardgate.routing.transaction.Transaction;
import io.shardgate.routing.transaction.TransactionId;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/** Drives a write of one document: chooses its shard, runs it there in a transaction, and makes a retry find it. */
final class SingleWrite {
    private final Operation operation;
    private final Commands commands;
    private final WritePlan.Guided plan;
    private final DocumentWrite write;
    private final int statementId;
    private final @Nullable RetryLog log;
    private int round;

    SingleWrite(Operation operation, Commands commands, WritePlan.Guided plan, int statementId, boolean inBatch) {
        Command command = commands.command();
        Cluster cluster = operation.cluster();
        this.operation = operation;
        this.commands = commands;
        this.plan = plan;
        this.write = new DocumentWrite(operation, commands, plan, inBatch);
        this.statementId = statementId;
        this.log = command.isRetryableWrite()
                ? new RetryLog(TransactionId.of(command), statementId, cluster.transactions(), cluster.scheduler())
                : null;
    }

    /** The reply in the shape of the client's command. */
    CompletableFuture<Doc> run() {
        RetryLog retryLog = log;
        if (retryLog == null
                || plan.key() == null
                || !operation.cluster().retries().mayPredateMove(commands.command(), operation.map())) {
            return runHere();
        }
        // Without a claim, the result is only on the shard that owned the key at the time.
        return Async.all(
                        new FormerOwners(operation).of(plan.statement().source()),
                        shard -> retryLog.findResult(operation.outside(), shard, 0))
                .thenCompose(results -> results.stream()
                        .flatMap(Optional::stream)
                        .filter(result -> !result.isEmpty())
                        .findFirst()
                        .map(result -> completedFuture(Replies.ok(markRetried(result))))
                        .orElseGet(this::runHere));
    }

    private CompletableFuture<Doc> runHere() {
        if (plan.shards().size() == 1 && (log == null || plan.owner() != null)) {
            return attempt(new RetryLog.Claim(plan.shards().get(0), null), false)
                    .thenCompose(reply -> reply.isPresent() ? completedFuture(reply.get()) : miss());
        }
        return runByClaims();
    }

    /** As {@link #run}, for a statement that may go to several shards, or whose first attempt could. */
    CompletableFuture<Doc> runByClaims() {
        if (plan.shards().size() > 1) {
            commands.command().caller().trace().keylessWrite();
        }
        return Async.until(() -> choose().thenCompose(claim -> claim.isEmpty()
                ? miss().thenApply(Optional::of)
                : attempt(claim.get(), true).thenApply(reply -> {
                    // Someone else changed the document between the search and the write.
                    if (reply.isEmpty() && operation.deadline().hasPassed()) {
                        throw ErrorCode.MAX_TIME_MS_EXPIRED.error(
                                "other writes kept taking the documents that this one found");
                    }
                    round++;
                    return reply;
                })));
    }

    /** The shard for this round; empty if there is nothing to write. */
    private CompletableFuture<Optional<RetryLog.Claim>> choose() {
        return new Locator(operation, commands, plan.shards())
                .locate()
                .thenCompose(found -> found.isPresent()
                        ? claim(found.get())
                        // After the search, since an earlier attempt's write may be why that found nothing.
                        : earlierClaim()
                                .thenCompose(earlier ->
                                        earlier.isPresent() || !plan.statement().upsert()
                                                ? completedFuture(earlier)
                                                : write.upsertShard()
                                                        .thenCompose(shard -> claim(new RetryLog.Claim(shard, null)))));
    }

    private CompletableFuture<Optional<RetryLog.Claim>> claim(RetryLog.Claim proposed) {
        return (log == null
                        ? completedFuture(proposed)
                        : log.claim(operation.outside(), operation.home(), round, proposed))
                .thenApply(Optional::of);
    }

    private CompletableFuture<Optional<RetryLog.Claim>> earlierClaim() {
        return log == null
                ? completedFuture(Optional.empty())
                : log.findClaim(operation.outside(), operation.home(), round);
    }

    /** Empty for a miss. */
    private CompletableFuture<Optional<Doc>> attempt(RetryLog.Claim claim, boolean claimed) {
        Transaction clients = operation.transaction();
        if (clients != null) {
            return write.run(clients, claim)
                    .thenApply(result -> result.isEmpty() ? Optional.empty() : Optional.of(Replies.ok(result)));
        }
        return operation
                .cluster()
                .transactions()
                .run(
                        commands.writeConcern(),
                        operation.deadline(),
                        transaction -> writeOnce(transaction, claim, claimed))
                .thenApply(committed -> committed.value().isEmpty()
                        ? Optional.empty()
                        : Optional.of(Replies.ok(
                                committed.value().plus(committed.reply().only("writeConcernError")))));
    }

    private CompletableFuture<Doc> writeOnce(Transaction transaction, RetryLog.Claim claim, boolean claimed) {
        RetryLog retryLog = log;
        if (retryLog == null) {
            return write.run(transaction, claim);
        }
        return retryLog.findResult(operation.inside(transaction), claim.shard(), round)
                .thenCompose(earlier -> earlier.isPresent()
                        ? completedFuture(markRetried(earlier.get()))
                        // A claimed round's miss is stored too, so that no slower attempt can still write in that
                        // round.
                        : write.run(transaction, claim)
                                .thenCompose(result -> result.isEmpty() && !claimed
                                        ? completedFuture(result)
                                        : retryLog.store(transaction, claim.shard(), round, result)
                                                .thenApply(done -> result)));
    }

    private Doc markRetried(Doc result) {
        if (result.isEmpty()) {
            return result;
        }
        return plan.statement().form() == Statement.Form.FIND_AND_MODIFY
                ? result.with("retriedStmtId", statementId)
                : result.with("retriedStmtIds", List.of(statementId));
    }

    private CompletableFuture<Doc> miss() {
        return MultiWrite.miss(operation, commands, plan);
    }
}
