package io.shardgate.proxy.pool;

import io.netty.buffer.ByteBuf;
import io.netty.buffer.Unpooled;
import io.netty.buffer.UnpooledHeapByteBuf;
import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import java.util.function.Consumer;

/** An exchange whose reply is copied out of the network buffer, so that it can be kept. */
record CopyingExchange(Command command, Consumer<Doc> receiver) implements Exchange {
    /** A reply that is joined in this needs no second copy. */
    static ByteBuf memory(int size) {
        return Unpooled.wrappedBuffer(new byte[size]).clear();
    }

    @Override
    public void onReply(ByteBuf frame, Doc body) {
        Doc copy;
        try {
            copy = frame instanceof UnpooledHeapByteBuf ? body : body.copy();
        } catch (OutOfMemoryError e) {
            copy = ErrorCode.HOST_UNREACHABLE.reply("the router had no memory for a shard's reply");
        } finally {
            frame.release();
        }
        receiver.accept(copy);
    }

    @Override
    public void onError(Doc error) {
        receiver.accept(error);
    }
}
