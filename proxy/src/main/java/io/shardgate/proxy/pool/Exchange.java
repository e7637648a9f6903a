package io.shardgate.proxy.pool;

import io.netty.buffer.ByteBuf;
import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;

/** One command on its way to a shard. Exactly one of the two callbacks runs, on the pool's loop. */
public interface Exchange {
    Command command();

    /** Takes over the frame, in which the body lies. */
    void onReply(ByteBuf frame, Doc body);

    /** An error reply of the router's own making. */
    void onError(Doc error);
}
