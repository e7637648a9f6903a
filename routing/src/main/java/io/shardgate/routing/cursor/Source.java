package io.shardgate.routing.cursor;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import java.util.Collection;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** Where a client's cursor gets its batches. It is asked for one at a time. */
public interface Source {
    /** The reply to a getMore. Its cursor id says only whether more may follow; the caller puts in the client's. */
    CompletableFuture<Doc> next(Command getMore);

    /** Frees what the shards hold for it. It may come at any time, and more than once. */
    void close();

    /** The shards that it has read from since it was last asked. */
    default Collection<String> takeShardsRead() {
        return List.of();
    }
}
