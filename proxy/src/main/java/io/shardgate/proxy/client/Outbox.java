package io.shardgate.proxy.client;

import io.netty.buffer.ByteBuf;
import io.netty.channel.Channel;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.net.Buffers;
import io.shardgate.proxy.wire.Compression;
import io.shardgate.proxy.wire.Compressor;
import io.shardgate.proxy.wire.ProtocolException;
import io.shardgate.proxy.wire.Request;
import io.shardgate.proxy.wire.Wire;
import io.shardgate.routing.command.Replies;
import java.util.function.LongConsumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** Sends one connection's replies, each in the form of its request. A large one holds room until it has left. */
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

    private record Room(Runnable release, long cursorId) {}

    /** A large reply leaves in pieces, so that it shows whether the client reads. */
    private static final int PIECE = 256 * 1024;

    private static final int PATIENCE_SECONDS = 2;

    private final Channel channel;
    private final Buffers buffers;
    private final LongConsumer killCursor;
    private final Runnable onSent;
    private int lastId;
    private @Nullable Room next;
    private int holding;
    private int secondsStill;

    Outbox(Channel channel, Buffers buffers, LongConsumer killCursor, Runnable onSent) {
        this.channel = channel;
        this.buffers = buffers;
        this.killCursor = killCursor;
        this.onSent = onSent;
    }

    /** Whether there is room for the reply. If so, it must be sent next. */
    boolean makeRoom(Address to, Doc reply) {
        if (reply.size() <= Buffers.SMALL || !to.expectsReply()) {
            return true;
        }
        long cursorId = Replies.cursorId(reply);
        Runnable release = buffers.holdUnsent(reply.size());
        next = release == null ? null : new Room(release, cursorId);
        return next != null;
    }

    boolean isHolding() {
        return holding > 0;
    }

    /** Notes that a second has passed. Throws {@link ProtocolException} if the client keeps room that others need. */
    void tick() {
        if (holding > 0 && ++secondsStill > PATIENCE_SECONDS && buffers.repliesAreShort()) {
            throw new ProtocolException("it does not read its reply, and others need the room");
        }
    }

    void send(Address to, Doc reply, boolean moreToCome) {
        if (to.legacy()) {
            write(to, () -> Wire.legacyReply(channel.alloc(), ++lastId, to.responseTo(), reply));
        } else if (to.expectsReply()) {
            write(to, () -> Wire.reply(channel.alloc(), ++lastId, to.responseTo(), reply, moreToCome));
        }
    }

    /** Takes over a shard's message. */
    void pass(Address to, ByteBuf reply, boolean moreToCome) {
        if (to.expectsReply()) {
            write(to, () -> Wire.readdress(reply, ++lastId, to.responseTo(), moreToCome));
        } else {
            reply.release();
        }
    }

    /** With exhaust, each reply answers the one before. */
    Address following(Address last) {
        return new Address(lastId, false, true, true, last.compressor());
    }

    private void write(Address to, Supplier<ByteBuf> plain) {
        Room room = next;
        next = null;
        ByteBuf message;
        try {
            Compressor compressor = to.compressor();
            message = compressor == null ? plain.get() : Compression.compress(compressor, plain.get());
        } catch (RuntimeException | OutOfMemoryError e) {
            free(room, false);
            channel.pipeline().fireExceptionCaught(e);
            return;
        }
        if (room == null) {
            channel.writeAndFlush(message, channel.voidPromise());
            return;
        }
        holding++;
        secondsStill = 0;
        while (message.readableBytes() > PIECE) {
            channel.write(message.readRetainedSlice(PIECE)).addListener(sent -> secondsStill = 0);
        }
        channel.writeAndFlush(message).addListener(sent -> {
            holding--;
            free(room, sent.isSuccess());
            onSent.run();
        });
    }

    /** A cursor is of no use once one of its batches is lost. */
    private void free(@Nullable Room room, boolean delivered) {
        if (room != null) {
            room.release().run();
            if (!delivered) {
                killCursor.accept(room.cursorId());
            }
        }
    }
}
