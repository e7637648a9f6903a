package io.shardgate.proxy.client;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static java.util.Objects.requireNonNullElseGet;

import io.netty.buffer.ByteBuf;
import io.netty.buffer.Unpooled;
import io.netty.channel.Channel;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.ChannelInboundHandlerAdapter;
import io.netty.channel.socket.DuplexChannel;
import io.netty.handler.ssl.NotSslRecordException;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.security.ClientLogin;
import io.shardgate.proxy.wire.Header;
import io.shardgate.proxy.wire.Inbox;
import io.shardgate.proxy.wire.ProtocolException;
import io.shardgate.proxy.wire.Request;
import io.shardgate.routing.command.Caller;
import io.shardgate.routing.command.Command;
import java.io.IOException;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.function.Function;
import javax.net.ssl.SSLException;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One client. Its requests run one at a time and in order, as on mongod, so a read follows the unacknowledged write
 * before it. Reading pauses while requests queue up or replies cannot be sent. All state belongs to the channel's loop.
 */
final class ClientConnection extends ChannelInboundHandlerAdapter {
    private static final Logger LOG = LoggerFactory.getLogger(ClientConnection.class);
    private static final int LINGER_SECONDS = 5;
    private static final String NOT_HTTP = """
            HTTP/1.0 400 Bad Request\r
            Content-Type: text/plain\r
            \r
            This port is for MongoDB drivers. shardgate serves HTTP at its --http address.
            """;

    final Frontend frontend;
    final Channel channel;
    final Peer peer;
    final Outbox outbox;

    private final Inbox inbox;

    /** Whether it is beyond the limit, and is kept only to be told so. */
    private final boolean surplus;

    private @Nullable Call running;

    /** The next round of an exhaust command, which goes before the inbox. */
    private @Nullable Runnable repeat;

    /** Runs while a message is partly in or out. */
    private @Nullable Future<?> clock;

    private boolean starting;
    private boolean broken;
    private boolean gone;
    private volatile boolean busy;
    private volatile boolean worked;

    ClientConnection(Frontend frontend, Channel channel, int id, boolean surplus) {
        this.frontend = frontend;
        this.channel = channel;
        this.surplus = surplus;
        this.peer = new Peer(id, new ClientLogin(frontend.security, channel.remoteAddress()));
        this.outbox = new Outbox(channel, frontend.buffers, frontend.router::killCursor, this::startNext);
        this.inbox = new Inbox(
                frontend.buffers.requests(),
                frontend.limits.stall(),
                this::screen,
                channel.eventLoop(),
                this::startNext);
        if (surplus) {
            closeSoon();
        }
    }

    @Override
    public void channelRead(ChannelHandlerContext context, Object message) {
        if (broken) {
            ((ByteBuf) message).release();
            return;
        }
        inbox.add((ByteBuf) message);
        startNext();
    }

    @Override
    public void channelWritabilityChanged(ChannelHandlerContext context) {
        startNext();
    }

    /** Writes that have arrived still run: a client may send unacknowledged ones and hang up. */
    @Override
    public void channelInactive(ChannelHandlerContext context) {
        gone = true;
        if (running != null) {
            running.abandon();
        }
        startNext();
    }

    @Override
    public void exceptionCaught(ChannelHandlerContext context, Throwable cause) {
        if (cause instanceof IOException) {
            channel.close();
        } else if (cause.getCause() instanceof SSLException tls) {
            // The message of the first holds the bytes that were sent.
            fail(new ProtocolException(
                    tls instanceof NotSslRecordException ? "it does not use TLS" : "TLS failed: " + tls.getMessage()));
        } else {
            fail(cause);
        }
    }

    /** Closes the connection over a request that will not run. Nor may any that follows, as it could depend on it. */
    void breakOff() {
        stopReading();
        channel.close();
    }

    /** Runs the command again, in memory of its own, once the reply that promised more has room behind it. */
    void repeat(Command command, Outbox.Address last) {
        Outbox.Address next = outbox.following(last);
        repeat = () -> run(new Call(this, next, null), command::by);
    }

    void ended() {
        running = null;
        inbox.ended();
        startNext();
    }

    /** Makes it notice, from any thread, that the drain has moved on. */
    void wake() {
        channel.eventLoop().execute(() -> {
            if (running != null) {
                running.endHello();
            }
            startNext();
        });
    }

    /** Whether a request is running or a large reply is on its way out. Any thread may ask. */
    boolean isBusy() {
        return busy;
    }

    /** Whether it has carried more than hellos, unlike a driver's monitor. Any thread may ask. */
    boolean hasWorked() {
        return worked;
    }

    void noteWork() {
        worked = true;
    }

    private void startNext() {
        // A request that ends at once calls back into this method; the loop below takes the next instead.
        if (starting) {
            return;
        }
        starting = true;
        try {
            boolean more = true;
            while (more && running == null && !broken && (channel.isWritable() || !channel.isActive())) {
                more = startOne();
            }
        } catch (RuntimeException | OutOfMemoryError e) {
            fail(e);
        } finally {
            starting = false;
        }
        settle();
    }

    private boolean startOne() {
        Runnable again = repeat;
        repeat = null;
        if (again != null) {
            again.run();
            return true;
        }
        Inbox.Item item = inbox.next();
        if (item instanceof Inbox.Received received) {
            Request request = received.request();
            run(
                    new Call(this, Outbox.Address.of(request, received.compressor()), received.frame()),
                    caller -> request.command(caller, frontend.limits.nesting()));
        } else if (item instanceof Inbox.Refused refused) {
            refuse(refused.header(), requireNonNullElseGet(refused.reply(), frontend.refusals::noRoomForRequest));
        }
        return item != null;
    }

    private void run(Call call, Function<Caller, Command> command) {
        running = call;
        busy = true;
        call.start(command);
        if (running != null && !channel.isActive()) {
            running.abandon();
        }
    }

    /** Brings reading, the clock and the connection's end in line with what it is doing now. */
    private void settle() {
        boolean idle = running == null && repeat == null && !inbox.hasMore();
        if (idle && gone) {
            finish();
        } else if (idle && !broken && frontend.drain.isClosing()) {
            closeAfter(Unpooled.EMPTY_BUFFER);
        }
        busy = !idle || outbox.isHolding();
        if (channel.config().isAutoRead() != inbox.wantsBytes()) {
            channel.config().setAutoRead(inbox.wantsBytes());
        }
        if (clock == null && (inbox.isInMessage() || outbox.isHolding())) {
            clock = channel.eventLoop().schedule(this::tick, 1, TimeUnit.SECONDS);
        }
    }

    private void finish() {
        stopReading();
        if (frontend.forget(this) && peer.isLoadBalanced()) {
            frontend.router.endAllOf(peer.id());
        }
    }

    private void tick() {
        clock = null;
        try {
            outbox.tick();
            if (inbox.isInMessage()) {
                inbox.tick();
            }
        } catch (ProtocolException e) {
            fail(e);
        }
        startNext();
    }

    private @Nullable Doc screen(Header header) {
        return surplus
                ? frontend.refusals.tooManyConnections()
                : frontend.refusals.screen(
                        header,
                        frontend.security.requiresLogin() && peer.login().user() == null);
    }

    private void refuse(Header header, Doc error) {
        outbox.send(new Outbox.Address(header.id(), header.legacy(), !header.unanswered(), false, null), error, false);
        if (surplus || !header.isSureToWait()) {
            LOG.info("Closing the connection from {}: {}", channel.remoteAddress(), error.string("errmsg"));
            closeAfter(Unpooled.EMPTY_BUFFER);
        }
    }

    private void fail(Throwable cause) {
        if (!(cause instanceof ProtocolException protocol)) {
            LOG.error("Closing the connection from {}", channel.remoteAddress(), cause);
            breakOff();
            return;
        }
        LOG.info("Closing the connection from {}: {}", channel.remoteAddress(), cause.getMessage());
        if (protocol.isHttp()) {
            closeAfter(Unpooled.copiedBuffer(NOT_HTTP, US_ASCII));
        } else {
            breakOff();
        }
    }

    /** Closing with bytes unread would reset the connection and lose the last words, so the client gets to close first. */
    private void closeAfter(ByteBuf lastWords) {
        stopReading();
        channel.writeAndFlush(lastWords).addListener(sent -> ((DuplexChannel) channel).shutdownOutput());
        closeSoon();
    }

    private void closeSoon() {
        Future<?> late = channel.eventLoop().schedule(() -> channel.close(), LINGER_SECONDS, TimeUnit.SECONDS);
        channel.closeFuture().addListener(closed -> late.cancel(false));
    }

    private void stopReading() {
        broken = true;
        repeat = null;
        inbox.clear();
    }
}
