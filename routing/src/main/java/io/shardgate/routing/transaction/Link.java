package io.shardgate.routing.transaction;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import java.util.concurrent.CompletableFuture;

/** The fence, as a transaction needs it. */
public interface Link {
    /** Sends a statement that was planned with that version of the map. The future never fails. */
    CompletableFuture<Doc> send(String shard, Command command, long mapVersion);

    /** Fails unless work planned with that version of the map may still take effect on the shard. */
    CompletableFuture<Void> confirm(String shard, long mapVersion);
}
