package io.shardgate.proxy.client;

import io.netty.buffer.ByteBuf;
import io.netty.channel.Channel;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.wire.Compression;
import io.shardgate.proxy.wire.Compressor;
import io.shardgate.proxy.wire.Request;
import io.shardgate.proxy.wire.Wire;
import org.jspecify.annotations.Nullable;

/** Sends one connection's replies, each in the form of its request. */
final class Outbox {
    /** How a request wants its reply. It holds nothing of the request's frame. */
    record Address(
            int responseTo,
            boolean legacy,
            boolean expectsReply,
            boolean allowsExhaust,
            @Nullable Compressor compressor) {
        static Address of(Request request, @Nullable Compressor compressor) {
            return new Address(
                    request.id(), request.isLegacy(), request.expectsReply(), request.allowsExhaust(), compressor);
        }
    }

    private final Channel channel;
    private int lastId;

    Outbox(Channel channel) {
        this.channel = channel;
    }

    void send(Address to, Doc reply, boolean moreToCome) {
        if (to.legacy()) {
            write(to, Wire.legacyReply(channel.alloc(), ++lastId, to.responseTo(), reply));
        } else if (to.expectsReply()) {
            write(to, Wire.reply(channel.alloc(), ++lastId, to.responseTo(), reply, moreToCome));
        }
    }

    /** Takes over a shard's message. */
    void pass(Address to, ByteBuf reply, boolean moreToCome) {
        if (to.expectsReply()) {
            write(to, Wire.readdress(reply, ++lastId, to.responseTo(), moreToCome));
        } else {
            reply.release();
        }
    }

    /** With exhaust, each reply answers the one before. */
    Address following(Address last) {
        return new Address(lastId, false, true, true, last.compressor());
    }

    private void write(Address to, ByteBuf message) {
        Compressor compressor = to.compressor();
        channel.writeAndFlush(
                compressor == null ? message : Compression.compress(compressor, message), channel.voidPromise());
    }
}
