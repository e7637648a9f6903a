package io.shardgate.routing.transaction;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Sender;
import io.shardgate.shardmap.Namespace;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/** Tells whether a snapshot caught a document in mid-move: deleted on one shard, and not yet inserted on another. */
public final class Arrivals {
    private Arrivals() {}

    /**
     * Whether, at the snapshot, the shard had yet to commit a decided transaction that adds to the collection. If so,
     * that commit has been finished by the time this answers. Given an id, other documents do not count.
     */
    public static CompletableFuture<Boolean> finishPending(
            Transactions transactions,
            Sender sender,
            String shard,
            Namespace namespace,
            @Nullable Element id,
            Doc snapshot) {
        Command find =
                Records.find(Intent.COLLECTION, Intent.arriving(namespace, id)).with("readConcern", snapshot);
        return sender.list(shard, find)
                .thenCompose(stored -> Async.all(
                        stored, record -> finishIfPending(transactions, sender, shard, Intent.read(record), snapshot)))
                .thenApply(pending -> pending.contains(true));
    }

    private static CompletableFuture<Boolean> finishIfPending(
            Transactions transactions, Sender sender, String shard, Intent intent, Doc snapshot) {
        return sender.first(shard, Records.find(Intent.MARKERS, intent.byId()).with("readConcern", snapshot))
                .thenCompose(marker -> marker.isPresent()
                        ? completedFuture(Optional.<Doc>empty())
                        : sender.first(
                                intent.decider(),
                                Records.find(Decision.COLLECTION, intent.byId()).with("readConcern", snapshot)))
                .thenCompose(stored -> stored.map(Decision::read)
                        .filter(Decision::committed)
                        .map(decision ->
                                transactions.resolver().finish(decision).thenApply(done -> true))
                        .orElse(completedFuture(false)));
    }
}
