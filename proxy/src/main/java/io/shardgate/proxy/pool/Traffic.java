package io.shardgate.proxy.pool;

import io.shardgate.bson.Doc;

/** Is told how the shards serve clients' commands. Any thread may call. */
public interface Traffic {
    Traffic IGNORED = new Traffic() {};

    /** The time includes any wait for a connection. */
    default void answered(String shard, long nanos, Doc reply) {}

    /** A command has left a pool's queue, sent or not. */
    default void queued(String shard, long nanos) {}

    /** A command was refused, as too many wait already. */
    default void overloaded() {}
}
