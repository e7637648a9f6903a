package io.shardgate.proxy.client;

import io.shardgate.proxy.security.Security;
import io.netty.channel.Channel;
import io.netty.channel.group.ChannelGroup;
import io.netty.channel.group.DefaultChannelGroup;
import io.netty.util.concurrent.GlobalEventExecutor;
import io.shardgate.proxy.failpoint.FailPoints;
import io.shardgate.proxy.metrics.Metrics;
import io.shardgate.proxy.pool.ShardPools;
import io.shardgate.proxy.wire.FrameDecoder;
import io.shardgate.routing.Router;
import java.net.InetSocketAddress;
import java.util.concurrent.atomic.AtomicInteger;
import org.jspecify.annotations.Nullable;

/** What all client connections share. */
public final class Frontend {
    final Router router;
    final ShardPools pools;
    final LocalCommands local;
    final Metrics metrics;
final Security security;
    final @Nullable FailPoints failPoints;
    final Hello hello = new Hello();

    private final ChannelGroup channels = new DefaultChannelGroup(GlobalEventExecutor.INSTANCE, true);
    private final AtomicInteger connectionIds = new AtomicInteger();

    public Frontend(
            Router router, ShardPools pools, LocalCommands local, Metrics metrics, Security security, @Nullable FailPoints failPoints) {
this.security = security;
        this.router = router;
        this.pools = pools;
        this.local = local;
        this.metrics = metrics;
        this.failPoints = failPoints;
        metrics.gauge("client.connections", "Open client connections", channels::size);
    }

    public void accept(Channel channel) {
        channels.add(channel);
security.secureClient(channel);
        channel.pipeline()
                .addLast(new FrameDecoder(), new ClientConnection(this, channel, connectionIds.incrementAndGet()));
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
