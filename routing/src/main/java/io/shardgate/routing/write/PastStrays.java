package io.shardgate.routing.write;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.Permit;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.transaction.Transaction;
import java.util.concurrent.CompletableFuture;

/**
 * Sends writes that may insert. A stray keeps its {@code _id} taken after its original has been deleted, so a write that is
 * refused for one runs again once that has been evicted. Only a refused write pays for this.
 */
public final class PastStrays implements Sender {
    private final Operation operation;

    /** As {@link Transaction#takeSecondChance}, for the router's own transactions. */
    private boolean hadSecondChance;

    PastStrays(Operation operation) {
        this.operation = operation;
    }

    /** The final reply to a command that was relayed. */
    public static CompletableFuture<Doc> settle(
            Cluster cluster, Permit permit, String shard, Command command, Doc reply) {
        return Duplicates.in(reply, command, shard, permit.map()) == null
                ? completedFuture(reply)
                : new Resend(new Operation(cluster, command, permit, null), shard, command, reply).run();
    }

    /** As {@link Operation#send}. */
    @Override
    public CompletableFuture<Doc> send(String shard, Command write) {
        Transaction transaction = operation.transaction();
        if (transaction != null) {
            return inside(transaction).send(shard, write);
        }
        return operation
                .send(shard, write)
                .thenCompose(reply -> Duplicates.in(reply, write, shard, operation.map()) == null
                        ? completedFuture(reply)
                        : new Resend(operation, shard, write, reply).run());
    }

    /** The refusal has aborted the transaction on its shard, so all of it must run again. */
    Sender inside(Transaction transaction) {
        return (shard, write) -> operation
                .inside(transaction)
                .send(shard, write)
                .thenCompose(reply -> {
                    Duplicates duplicates = Duplicates.in(reply, write, shard, operation.map());
                    return duplicates == null ? completedFuture(reply) : evict(transaction, shard, duplicates, reply);
                });
    }

    private CompletableFuture<Doc> evict(Transaction transaction, String shard, Duplicates duplicates, Doc refusal) {
        Eviction eviction = new Eviction(operation, shard, transaction);
        return eviction.run(duplicates.suspects()).handle((done, failure) -> {
            Doc error = failure == null ? Replies.OK : Replies.of(failure);
            if (Replies.isRetriable(error) || Replies.hasLabel(error, Replies.TRANSIENT)) {
                return Replies.withLabel(error, Replies.TRANSIENT);
            }
            if (failure == null && duplicates.freedBy(eviction).isEmpty()) {
                return refusal;
            }
            // With nothing to evict, either the move was quicker or the transaction met a document of its own making.
            return eviction.deletedAny() || takeSecondChance(transaction)
                    ? Eviction.notNow().reply()
                    : refusal;
        });
    }

    private boolean takeSecondChance(Transaction transaction) {
        if (operation.transaction() != null) {
            return transaction.takeSecondChance();
        }
        boolean first = !hadSecondChance;
        hadSecondChance = true;
        return first;
    }
}
