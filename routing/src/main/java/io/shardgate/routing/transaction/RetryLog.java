package io.shardgate.routing.transaction;

import static java.util.concurrent.CompletableFuture.completedFuture;
import static java.util.concurrent.CompletableFuture.failedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.shard.Sender;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/**
 * Makes one statement of a retryable write take effect once when it runs in the router's transactions, where the shards'
 * own record of retries does not reach.
 *
 * <p>The statement goes in rounds. A <em>claim</em> on the database's home shard binds every attempt at a round to one
 * shard. On that shard the round's <em>result</em> is stored in the same transaction as the write, so a second attempt
 * conflicts with it or finds it. A result may be a miss, and only then does any attempt go on to the next round.
 */
public final class RetryLog {
    static final String CLAIMS = "claims";
    static final String RESULTS = "results";

    /** Longer than a session lives, and shorter than the decisions that results refer to. */
    static final Duration RETENTION = Duration.ofMinutes(40);

    /** The shard for a round and the document there; without one, the round is for an upsert. */
    public record Claim(String shard, @Nullable Element id) {}

    private final String key;
    private final Transactions transactions;
    private final Scheduler scheduler;

    public RetryLog(TransactionId write, int statementId, Transactions transactions, Scheduler scheduler) {
        this.key = write.key() + ":" + statementId + ":";
        this.transactions = transactions;
        this.scheduler = scheduler;
    }

    /** The claim that stands for the round, which is the proposed one if this attempt is the first. */
    public CompletableFuture<Claim> claim(Sender sender, String home, int round, Claim proposed) {
        Doc record = Doc.of(
                "_id",
                key + round,
                "format",
                Records.FORMAT,
                "shard",
                proposed.shard(),
                "id",
                proposed.id(),
                "at",
                scheduler.wallTime());
        return Records.putIfAbsent(sender, home, CLAIMS, record).thenApply(RetryLog::readClaim);
    }

    /** The round's claim, if an attempt has made one. */
    public CompletableFuture<Optional<Claim>> findClaim(Sender sender, String home, int round) {
        return sender.first(home, Records.find(CLAIMS, Doc.of("_id", key + round)))
                // It binds only once it is durable.
                .thenCompose(found -> found.isEmpty()
                        ? completedFuture(Optional.empty())
                        : claim(sender, home, round, readClaim(found.get())).thenApply(Optional::of));
    }

    private static Claim readClaim(Doc stored) {
        return new Claim(Records.readable(stored).string("shard"), stored.get("id"));
    }

    /** The round's stored result, once all of its transaction has committed. An empty document is a miss. */
    public CompletableFuture<Optional<Doc>> findResult(Sender transaction, String shard, int round) {
        return transaction
                .list(shard, Records.find(RESULTS, Parts.under(key + round)))
                .thenCompose(parts -> {
                    Optional<Doc> result = Parts.join(parts).map(Doc::wrap);
                    if (result.isEmpty() || !parts.get(0).has("lsid")) {
                        return completedFuture(result);
                    }
                    Intent intent = new Intent(TransactionId.of(parts.get(0)), shard, "", Doc.EMPTY);
                    return transactions
                            .resolver()
                            .decide(intent)
                            .thenCompose(decision -> decision.committed()
                                    ? transactions.resolver().finish(decision).thenApply(done -> result)
                                    : failedFuture(new CommandException(Transaction.noSuchTransaction(intent.id()))));
                });
    }

    /** Stores the round's result as the last write of its transaction, whose commit that shard then decides. */
    public CompletableFuture<Void> store(Transaction transaction, String shard, int round, Doc result) {
        if (!transaction.writes().passThrough(shard)) {
            throw new IllegalStateException("the shard that holds a result must decide its commit");
        }
        Doc across = transaction.writers().size() > 1 ? transaction.id().toDoc() : Doc.EMPTY;
        List<Doc> parts = Parts.split(key + round, result.toBytes(), across.with("at", scheduler.wallTime()));
        return Parts.insert(transaction.sender(), shard, RESULTS, parts);
    }
}
