package io.shardgate.proxy.pool;

import io.netty.buffer.ByteBuf;
import io.netty.channel.Channel;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.ChannelInboundHandlerAdapter;
import io.netty.channel.socket.DuplexChannel;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.proxy.wire.ProtocolException;
import io.shardgate.proxy.wire.Wire;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.ClusterClock;
import java.io.IOException;
import java.util.concurrent.RejectedExecutionException;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One connection to a member. It carries one exchange at a time, so a late reply can never reach another caller. */
final class ShardConnection extends ChannelInboundHandlerAdapter {
    private static final Logger LOG = LoggerFactory.getLogger(ShardConnection.class);

    private final String shard;
    private final ClusterClock clock;
    private final Pool pool;
    private final Channel channel;
    private @Nullable Exchange exchange;
    private int requestId;
    private boolean cutShort;
    private final Runnable onLeave = this::callerLeft;

    /** As drivers do, the router sends a cluster time only to a server that has sent one. Zero until then. */
    private long serversTime;

    private boolean greeted;

    /** Whether the user may move the server's clock. For one that may not, the router's account does so first. */
    private boolean passesTime;

    ShardConnection(String shard, ClusterClock clock, Pool pool, Channel channel) {
        this.shard = shard;
        this.clock = clock;
        this.pool = pool;
        this.channel = channel;
    }

    void greeted(boolean mayPassTime) {
        greeted = true;
        passesTime = mayPassTime;
    }

    void send(Exchange next) {
        exchange = next;
        long now = greeted && serversTime != 0 ? clock.now() : 0;
        if (passesTime || !ClusterClock.isBefore(serversTime, now)) {
            write(next, passesTime ? now : 0);
            return;
        }
        pool.advanceClock().thenAccept(reply -> {
            if (exchange == next && Replies.isOk(reply)) {
                write(next, 0);
            } else if (exchange == next) {
                exchange = null;
                pool.free(this);
                next.onError(reply);
            }
        });
    }

    private void write(Exchange next, long time) {
        try {
            channel.writeAndFlush(
                    Wire.command(channel.alloc(), ++requestId, next.command(), time), channel.voidPromise());
        } catch (RuntimeException | OutOfMemoryError e) {
            channel.pipeline().fireExceptionCaught(e);
        }
        if (exchange == next) {
            next.command().caller().watch(onLeave);
        }
    }

    /**
     * mongod kills a read when its connection ends. Only the sending half is closed, so that a reply that is on its way
     * still arrives, and a cursor that it opened can be killed.
     */
    private void callerLeft() {
        if (!channel.eventLoop().inEventLoop()) {
            try {
                channel.eventLoop().execute(onLeave);
            } catch (RejectedExecutionException e) {
                // The loop has stopped, and closed its connections.
            }
        } else if (exchange != null && exchange.command().isAbandoned()) {
            cutShort = true;
            ((DuplexChannel) channel).shutdownOutput();
        }
    }

    /** Whether it was the router that ended it, with nothing wrong on the shard. */
    boolean wasCutShort() {
        return cutShort;
    }

    void close() {
        channel.close();
    }

    boolean isOpen() {
        return channel.isActive();
    }

    ByteBuf memoryForReply(int size) {
        return exchange instanceof CopyingExchange
                ? CopyingExchange.memory(size)
                : channel.alloc().ioBuffer(size);
    }

    @Override
    public void channelRead(ChannelHandlerContext context, Object message) {
        ByteBuf frame = (ByteBuf) message;
        Exchange answered = exchange;
        Doc body;
        try {
            if (answered == null) {
                throw new ProtocolException("the server sent a reply that nobody asked for");
            }
            body = Wire.replyBody(frame, requestId);
            clock.observe(shard, body);
            if (serversTime == 0 || !passesTime) {
                Element time = ClusterClock.gossipIn(body);
                serversTime = time == null ? serversTime : time.asTimestamp();
            }
        } catch (RuntimeException e) {
            frame.release();
            throw e;
        }
        exchange = null;
        answered.command().caller().unwatch(onLeave);
        if (cutShort || isLoggedOut(body)) {
            close();
        } else {
            // Freed first, so that a follow-up command can use this same connection.
            pool.free(this);
        }
        answered.onReply(frame, body);
    }

    /** mongod logs a user's connections out when that user is dropped, even if it is then created again. */
    private boolean isLoggedOut(Doc reply) {
        return !Replies.isOk(reply)
                && ErrorCode.UNAUTHORIZED.isIn(reply)
                && reply.string("errmsg", "").contains("authenticat");
    }

    @Override
    public void channelInactive(ChannelHandlerContext context) {
        Exchange lost = exchange;
        exchange = null;
        pool.remove(this);
        if (lost != null) {
            lost.command().caller().unwatch(onLeave);
            lost.onError(
                    cutShort
                            ? Pool.ABANDONED
                            : ErrorCode.HOST_UNREACHABLE.reply("the connection to shard " + shard + " was lost"));
        }
    }

    @Override
    public void exceptionCaught(ChannelHandlerContext context, Throwable cause) {
        if (!(cause instanceof IOException)) {
            LOG.warn("Closing a connection to shard {}", shard, cause);
        }
        context.close();
    }
}
