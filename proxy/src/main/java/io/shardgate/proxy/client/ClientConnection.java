package io.shardgate.proxy.client;

import io.shardgate.proxy.security.ClientLogin;
import io.netty.buffer.ByteBuf;
import io.netty.channel.Channel;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.ChannelInboundHandlerAdapter;
import io.shardgate.proxy.wire.Compression;
import io.shardgate.proxy.wire.Compressor;
import io.shardgate.proxy.wire.ProtocolException;
import io.shardgate.proxy.wire.Request;
import io.shardgate.routing.command.Caller;
import io.shardgate.routing.command.Command;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One client. Its requests run one at a time and in order, as on mongod, so a read follows the unacknowledged write
 * before it. Reading pauses while requests queue up or replies cannot be sent. All state belongs to the channel's loop.
 */
final class ClientConnection extends ChannelInboundHandlerAdapter {
    private static final Logger LOG = LoggerFactory.getLogger(ClientConnection.class);

    final Frontend frontend;
    final Channel channel;
    final Peer peer;
    final Outbox outbox;

    private final Deque<ByteBuf> queued = new ArrayDeque<>(2);
    private @Nullable Call running;

    /** The next round of an exhaust command, which goes before the queue. */
    private @Nullable Runnable repeat;

    private boolean starting;
    private boolean broken;

    ClientConnection(Frontend frontend, Channel channel, int id) {
        this.frontend = frontend;
        this.channel = channel;
        this.peer = new Peer(id, new ClientLogin(frontend.security, channel.remoteAddress()));
        this.outbox = new Outbox(channel);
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

    /** Writes that have arrived still run: a client may send unacknowledged ones and hang up. */
    @Override
    public void channelInactive(ChannelHandlerContext context) {
        if (running != null) {
            running.abandon();
        }
        startNext();
    }

    @Override
    public void exceptionCaught(ChannelHandlerContext context, Throwable cause) {
        Throwable reason = cause.getCause() instanceof ProtocolException ? cause.getCause() : cause;
        if (reason instanceof ProtocolException) {
            LOG.info("Closing the connection from {}: {}", channel.remoteAddress(), reason.getMessage());
        } else if (!(reason instanceof IOException)) {
            LOG.error("Closing the connection from {}", channel.remoteAddress(), reason);
        }
        channel.close();
    }

    /** Closes the connection over a request that will not run. Nor may any that follows, as it could depend on it. */
    void breakOff() {
        broken = true;
        queued.forEach(ByteBuf::release);
        queued.clear();
        channel.close();
    }

    /** Runs the command again, in memory of its own, once the reply that promised more has room behind it. */
    void repeat(Command command, Outbox.Address last) {
        Outbox.Address next = outbox.following(last);
        repeat = () -> run(new Call(this, next, null), command::by);
    }

    void ended() {
        running = null;
        startNext();
    }

    private void startNext() {
        // A request that ends at once calls back into this method; the loop below takes the next instead.
        if (starting) {
            return;
        }
        starting = true;
        try {
            while (running == null && hasWork() && (channel.isWritable() || !channel.isActive())) {
                Runnable again = repeat;
                repeat = null;
                if (again != null) {
                    again.run();
                } else {
                    start(queued.removeFirst());
                }
            }
        } finally {
            starting = false;
        }
        if (channel.config().isAutoRead() != queued.isEmpty()) {
            channel.config().setAutoRead(queued.isEmpty());
        }
        if (peer.isLoadBalanced() && running == null && !channel.isActive()) {
            frontend.router.endAllOf(peer.id());
        }
    }

    private boolean hasWork() {
        return repeat != null || !queued.isEmpty();
    }

    private void start(ByteBuf received) {
        ByteBuf frame = received;
        Compressor compressor;
        Request request;
        try {
            compressor = Compression.of(received);
            if (compressor != null) {
                frame = Compression.inflate(compressor, received);
                received.release();
            }
            request = new Request(frame);
        } catch (ProtocolException | OutOfMemoryError e) {
            frame.release();
            channel.pipeline().fireExceptionCaught(e);
            breakOff();
            return;
        }
        run(new Call(this, Outbox.Address.of(request, compressor), frame), request::command);
    }

    private void run(Call call, Function<Caller, Command> command) {
        running = call;
        call.start(command);
        if (running != null && !channel.isActive()) {
            running.abandon();
        }
    }
}
