package io.shardgate.proxy.pool;

import io.netty.buffer.ByteBuf;
import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import java.util.concurrent.CompletableFuture;

/** An exchange whose reply is copied out of the network buffer, so that it can be kept. */
record CopyingExchange(Command command, CompletableFuture<Doc> reply) implements Exchange {
    @Override
    public void onReply(ByteBuf frame, Doc body) {
        Doc copy;
        try {
            copy = body.copy();
        } finally {
            frame.release();
        }
        reply.complete(copy);
    }

    @Override
    public void onError(Doc error) {
        reply.complete(error);
    }
}
