package io.shardgate.proxy.wire;

import io.netty.buffer.ByteBuf;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.ChannelInboundHandlerAdapter;
import io.shardgate.proxy.net.Budget;
import io.shardgate.proxy.net.Buffers;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.function.IntFunction;
import org.jspecify.annotations.Nullable;

/**
 * Cuts a shard's byte stream into messages. On a channel that has {@link Buffers}, a large one stays in the socket until
 * there is room for it.
 */
public final class FrameDecoder extends ChannelInboundHandlerAdapter {
    private static final int PATIENCE_SECONDS = 3;

    private final Chunks chunks = new Chunks();
    private final IntFunction<ByteBuf> memory;

    private Budget.@Nullable Claim claim;
    private @Nullable Future<?> clock;
    private int secondsWaited;
    private boolean heard;
    private boolean broken;

    /** {@code memory} gives an empty buffer of so many bytes, for a message that comes in several pieces. */
    public FrameDecoder(IntFunction<ByteBuf> memory) {
        this.memory = memory;
    }

    @Override
    public void channelRead(ChannelHandlerContext context, Object message) {
        chunks.add((ByteBuf) message);
        heard = true;
        decode(context);
    }

    @Override
    public void channelInactive(ChannelHandlerContext context) {
        decode(context);
        giveUp();
        context.fireChannelInactive();
    }

    @Override
    public void handlerRemoved(ChannelHandlerContext context) {
        giveUp();
    }

    private void decode(ChannelHandlerContext context) {
        try {
            while (!broken && passOne(context)) {
                release();
            }
        } catch (ProtocolException | OutOfMemoryError e) {
            giveUp();
            context.fireExceptionCaught(e);
        }
        if (broken) {
            chunks.clear();
        }
    }

    private boolean passOne(ChannelHandlerContext context) {
        ByteBuf start = chunks.peek(4);
        if (start == null) {
            return false;
        }
        int length = Header.length(start);
        boolean mayRead = length <= Buffers.SMALL || chunks.size() >= length || hasRoom(context, length);
        if (context.channel().config().isAutoRead() != mayRead) {
            context.channel().config().setAutoRead(mayRead);
        }
        if (!mayRead) {
            return false;
        }
        chunks.reserve(length, memory);
        ByteBuf frame = chunks.take(length);

        if (frame != null) {
            context.fireChannelRead(frame);
        }
        return frame != null;
    }

    private boolean hasRoom(ChannelHandlerContext context, int length) {
        if (claim == null) {
            Buffers buffers = context.channel().attr(Buffers.KEY).get();
            if (buffers == null) {
                return true;
            }
            claim = buffers.replies().ask(length, context.executor(), () -> granted(context));
            clock = context.executor()
                    .scheduleWithFixedDelay(() -> tick(context, buffers, length), 1, 1, TimeUnit.SECONDS);
        }
        return claim.isGranted();
    }

    private void granted(ChannelHandlerContext context) {
        heard = true;
        decode(context);
    }

    private void tick(ChannelHandlerContext context, Buffers buffers, int length) {
        if (claim == null) {
            return;
        }
        if (!claim.isGranted()) {
            if (++secondsWaited == PATIENCE_SECONDS) {
                claim.release();
                claim = buffers.overflow().ask(length, context.executor(), () -> granted(context));
                granted(context);
            }
        } else if (heard) {
            heard = false;
        } else {
            // A shard that has frozen in mid-reply must not keep the others waiting. Its next bytes ask again.
            release();
        }
    }

    private void giveUp() {
        broken = true;
        chunks.clear();
        release();
    }

    private void release() {
        if (claim != null && clock != null) {
            claim.release();
            clock.cancel(false);
            claim = null;
            secondsWaited = 0;
        }
    }
}
