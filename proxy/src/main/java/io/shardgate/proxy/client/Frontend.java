package io.shardgate.proxy.client;

import io.netty.channel.Channel;
import io.netty.channel.group.ChannelGroup;
import io.netty.channel.group.DefaultChannelGroup;
import io.netty.util.concurrent.GlobalEventExecutor;
import io.shardgate.proxy.failpoint.FailPoints;
import io.shardgate.proxy.metrics.Metrics;
import io.shardgate.proxy.net.Buffers;
import io.shardgate.proxy.pool.ShardPools;
import io.shardgate.proxy.security.Security;
import io.shardgate.routing.Limits;
import io.shardgate.routing.Router;
import java.net.InetSocketAddress;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import org.jspecify.annotations.Nullable;

/** What all client connections share. */
public final class Frontend {
    /** How many connections beyond the limit may wait to be told so. Any more are just closed. */
    private static final int MOST_SURPLUS = 256;

    final Router router;
    final ShardPools pools;
    final LocalCommands local;
    final Metrics metrics;
    final Security security;
    final @Nullable FailPoints failPoints;
    final Limits limits;
    final Buffers buffers;
    final Refusals refusals;
    final Hello hello;
    final Drain drain;

    private final ChannelGroup channels = new DefaultChannelGroup(GlobalEventExecutor.INSTANCE, true);

    /** A connection counts until its last request has ended, so the limit bounds the requests that wait, too. */
    private final Set<ClientConnection> admitted = ConcurrentHashMap.newKeySet();

    private final Set<ClientConnection> surplus = ConcurrentHashMap.newKeySet();
    private final AtomicInteger connectionIds = new AtomicInteger();

    public Frontend(
            Router router,
            ShardPools pools,
            LocalCommands local,
            Metrics metrics,
            Security security,
            @Nullable FailPoints failPoints,
            Limits limits,
            Buffers buffers) {
        this.security = security;
        this.router = router;
        this.pools = pools;
        this.local = local;
        this.metrics = metrics;
        this.failPoints = failPoints;
        this.limits = limits;
        this.buffers = buffers;
        this.refusals = new Refusals(limits, metrics);
        this.hello = new Hello(limits);
        this.drain = new Drain(router, admitted);
        metrics.gauge("buffered.bytes", "The room that large requests and replies hold", buffers::used);
        metrics.gauge("client.connections", "Open client connections", channels::size);
    }

    public void accept(Channel channel) {
        ClientConnection connection = admit(channel);
        if (connection == null) {
            metrics.refused("connections");
            channel.close();
            return;
        }
        channels.add(channel);
        security.secureClient(channel);
        channel.pipeline().addLast(connection);
    }

    private synchronized @Nullable ClientConnection admit(Channel channel) {
        boolean full = admitted.size() >= limits.connections();
        if (full && surplus.size() >= MOST_SURPLUS) {
            return null;
        }
        ClientConnection connection = new ClientConnection(this, channel, connectionIds.incrementAndGet(), full);
        (full ? surplus : admitted).add(connection);
        return connection;
    }

    /** False if it has been forgotten before. */
    boolean forget(ClientConnection connection) {
        return admitted.remove(connection) || surplus.remove(connection);
    }

    /** Tells drivers that the router stops, and blocks while they finish what they have begun, up to the limit. */
    public void drain() {
        drain.run(limits.drain());
    }

    public boolean isDraining() {
        return drain.hasStarted();
    }

    LocalCommands.Asker askerOn(Channel channel) {
        return new LocalCommands.Asker(
                (InetSocketAddress) channel.remoteAddress(),
                (InetSocketAddress) channel.localAddress(),
                channels.size(),
                connectionIds.get());
    }

    /** Closes every client's connection. Writes that are running go on to their end. */
    public void disconnectAll() {
        channels.close().awaitUninterruptibly();
    }
}
