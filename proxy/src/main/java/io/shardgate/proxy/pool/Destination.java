package io.shardgate.proxy.pool;

import io.shardgate.bson.Doc;
import org.jspecify.annotations.Nullable;

/** Where a pool's commands go: whoever is a shard's primary, or one certain member. */
interface Destination {
    /** Null while there is no server to send to. */
    @Nullable
    Endpoint endpoint();

    /** Whether there will never be an endpoint again. */
    boolean isClosed();

    /** The reply for a command that never left. */
    Doc unreachable();

    /** The reply for a command whose maxTimeMS ended before it left. */
    Doc outOfTime();
}
