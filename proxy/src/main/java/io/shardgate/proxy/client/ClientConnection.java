package io.shardgate.proxy.client;

import static java.util.Objects.requireNonNull;

import io.netty.buffer.ByteBuf;
import io.netty.channel.Channel;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.ChannelInboundHandlerAdapter;
import io.netty.util.concurrent.ScheduledFuture;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.pool.Exchange;
import io.shardgate.proxy.wire.ProtocolException;
import io.shardgate.proxy.wire.Request;
import io.shardgate.proxy.wire.Wire;
import io.shardgate.routing.Relay;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One client. Its requests run one at a time and in order, as on mongod, so a read follows the unacknowledged write
 * before it. Reading pauses while requests queue up or replies cannot be sent. All state belongs to the channel's loop.
 */
final class ClientConnection extends ChannelInboundHandlerAdapter {
    private static final Logger LOG = LoggerFactory.getLogger(ClientConnection.class);

    private final Frontend frontend;
    private final Channel channel;
    private final int id;
    private final Deque<ByteBuf> queued = new ArrayDeque<>(2);
    private @Nullable ScheduledFuture<?> awaitedHello;
    private boolean busy;
    private boolean starting;
    private boolean broken;
    private int replyId;

    ClientConnection(Frontend frontend, Channel channel, int id) {
        this.frontend = frontend;
        this.channel = channel;
        this.id = id;
    }

    @Override
    public void channelRead(ChannelHandlerContext context, Object message) {
        if (broken) {
            ((ByteBuf) message).release();
            return;
        }
        queued.add((ByteBuf) message);
        startNext();
    }

    @Override
    public void channelWritabilityChanged(ChannelHandlerContext context) {
        startNext();
    }

    /** Requests that have arrived still run: a client may send unacknowledged writes and hang up. */
    @Override
    public void channelInactive(ChannelHandlerContext context) {
        if (awaitedHello != null && awaitedHello.cancel(false)) {
            busy = false;
        }
        startNext();
    }

    @Override
    public void exceptionCaught(ChannelHandlerContext context, Throwable cause) {
        hangUp(cause);
    }

    private void hangUp(Throwable cause) {
        Throwable reason = cause.getCause() instanceof ProtocolException ? cause.getCause() : cause;
        if (reason instanceof ProtocolException) {
            LOG.info("Closing the connection from {}: {}", channel.remoteAddress(), reason.getMessage());
        } else if (!(reason instanceof IOException)) {
            LOG.error("Closing the connection from {}", channel.remoteAddress(), reason);
        }
        channel.close();
    }

    private void startNext() {
        // A request that ends at once calls back into this method; the loop below takes the next instead.
        if (starting) {
            return;
        }
        starting = true;
        while (!busy && !queued.isEmpty() && (channel.isWritable() || !channel.isActive())) {
            start(queued.removeFirst());
        }
        starting = false;
        if (channel.config().isAutoRead() != queued.isEmpty()) {
            channel.config().setAutoRead(queued.isEmpty());
        }
    }

    private void start(ByteBuf frame) {
        Request request;
        try {
            request = new Request(frame);
        } catch (ProtocolException e) {
            // Nothing that follows may run, as it could depend on the message that was lost.
            broken = true;
            frame.release();
            queued.forEach(ByteBuf::release);
            queued.clear();
            hangUp(e);
            return;
        }
        busy = true;
        Call call = new Call(frame, request);
        try {
            call.run(request.command());
        } catch (RuntimeException e) {
            call.answer(stamp(Replies.of(e)), 0);
        }
    }

    private Doc stamp(Doc reply) {
        return frontend.router.cluster().clock().stamp(reply);
    }

    private void write(ByteBuf reply) {
        channel.writeAndFlush(reply, channel.voidPromise());
    }

    /** One request, from its frame to its reply. */
    private final class Call implements Exchange {
        private final long started = System.nanoTime();
        private final Request request;
        private @Nullable ByteBuf frame;
        private @Nullable Relay relay;
        private String name = "";

        Call(ByteBuf frame, Request request) {
            this.frame = frame;
            this.request = request;
        }

        void run(Command command) {
            name = command.name();
            Relay planned = frontend.router.relay(command);
            if (planned != null) {
                relay = planned;
                frontend.pools.submit(planned.shard(), planned.lane(), this);
                return;
            }
            Command own = command.copy();
            releaseFrame();
            if (Hello.NAMES.contains(name)) {
                hello(own);
                return;
            }
            if (frontend.local.has(name)) {
                frontend.local
                        .run(own, frontend.askerOn(channel))
                        .exceptionally(Replies::of)
                        .thenAccept(reply -> onLoop(stamp(reply), 0));
            } else {
                frontend.router
                        .execute(own)
                        .whenComplete((result, failure) -> onLoop(
                                failure == null ? result.reply() : stamp(Replies.of(failure)),
                                failure == null ? result.shards() : 0));
            }
        }

        @Override
        public Command command() {
            return requireNonNull(relay).command();
        }

        @Override
        public void onReply(ByteBuf reply, Doc body) {
            if (!requireNonNull(relay).accept(body)) {
                Doc copy = body.copy();
                reply.release();
                onError(copy);
                return;
            }
            frontend.metrics.record(name, System.nanoTime() - started, true, 1);
            if (request.expectsReply()) {
                write(Wire.readdress(reply, ++replyId, request.id()));
            } else {
                reply.release();
            }
            end();
        }

        @Override
        public void onError(Doc error) {
            requireNonNull(relay).settle(error).thenAccept(reply -> onLoop(reply, 1));
        }

        private void hello(Command command) {
            Duration wait = Hello.maxWait(command, request.allowsExhaust());
            Doc reply = frontend.hello.reply(command, id);
            if (wait == null) {
                answer(stamp(reply), 0);
            } else {
                awaitHello(command, request.id(), frontend.hello.isCurrent(command) ? wait : Duration.ZERO, wait);
            }
        }

        /** With exhaust, each reply answers the one before, for as long as the connection lives. */
        private void awaitHello(Command command, int responseTo, Duration delay, Duration interval) {
            if (!channel.isActive() || !request.expectsReply()) {
                end();
                return;
            }
            awaitedHello = channel.eventLoop()
                    .schedule(
                            () -> {
                                awaitedHello = null;
                                boolean more = request.allowsExhaust() && channel.isWritable();
                                send(stamp(frontend.hello.reply(command, id)), responseTo, more);
                                if (more) {
                                    awaitHello(command, replyId, interval, interval);
                                } else {
                                    end();
                                }
                            },
                            delay.toMillis(),
                            TimeUnit.MILLISECONDS);
        }

        private void onLoop(Doc reply, int shards) {
            if (channel.eventLoop().inEventLoop()) {
                answer(reply, shards);
                return;
            }
            try {
                channel.eventLoop().execute(() -> answer(reply, shards));
            } catch (RejectedExecutionException e) {
                releaseFrame();
            }
        }

        void answer(Doc reply, int shards) {
            frontend.metrics.record(name, System.nanoTime() - started, Replies.isClean(reply), shards);
            send(reply, request.id(), false);
            end();
        }

        private void send(Doc reply, int responseTo, boolean moreToCome) {
            if (request.isLegacy()) {
                write(Wire.legacyReply(channel.alloc(), ++replyId, responseTo, reply));
            } else if (request.expectsReply()) {
                write(Wire.reply(channel.alloc(), ++replyId, responseTo, reply, moreToCome));
            }
        }

        private void end() {
            releaseFrame();
            busy = false;
            startNext();
        }

        private void releaseFrame() {
            if (frame != null) {
                frame.release();
                frame = null;
            }
        }
    }
}
