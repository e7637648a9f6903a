package io.shardgate.routing.shard;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import java.util.concurrent.CompletableFuture;

/** The way to the shards' primaries. */
public interface Shards {
    /**
     * Sends a command with the router's cluster time, and takes the reply's time into the {@link ClusterClock}. The
     * future never fails: a lost connection is an error reply with code 6, and a shard that the command never left for
     * is one with code 133.
     */
    CompletableFuture<Doc> send(String shard, Command command, Lane lane);

    /** Starts following a replica set under a name, unless that name is in use. Throws on a bad connection string. */
    void connect(String name, String uri, Gate gate);

    void disconnect(String name);

    default Sender on(Lane lane) {
        return (shard, command) -> send(shard, command, lane);
    }

    /** Decides when a shard's new primary may take clients' commands. */
    interface Gate {
        Gate OPEN = shard -> Async.done();

        /** Called for each new primary, and again after a failure. Gated lanes wait until the future succeeds. */
        CompletableFuture<?> prepare(String shard);

        /** Whether a command that had to wait for a connection may still leave, given the map that it was planned with. */
        default boolean allows(String shard, long mapVersion) {
            return true;
        }
    }
}
