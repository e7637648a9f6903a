package io.shardgate.routing.transaction;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Sender;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/** Has mongod work out what an update makes of a document, on a copy, in a transaction that is thrown away. */
public final class Scratch {
    static final String COLLECTION = "scratch";

    private Scratch() {}

    /**
     * The document after an update statement. The collection is empty to every transaction, so the statement meets the
     * given document alone; given none, it must be an upsert.
     */
    public static CompletableFuture<Doc> evaluate(
            Sender transaction, String shard, @Nullable Doc document, Doc statement, Doc let) {
        Command update = Records.command(Doc.of("update", COLLECTION, "let", let.isEmpty() ? null : let))
                .withDocuments("updates", List.of(statement));
        return (document == null
                        ? Async.done()
                        : transaction.call(shard, Records.insert(COLLECTION, List.of(document))))
                .thenCompose(done -> transaction.call(shard, update))
                .thenCompose(done -> transaction.first(shard, Records.find(COLLECTION, Doc.EMPTY)))
                .thenApply(Optional::orElseThrow);
    }
}
