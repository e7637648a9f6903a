package io.shardgate.proxy.net;

import io.netty.bootstrap.Bootstrap;
import io.netty.bootstrap.ServerBootstrap;
import io.netty.channel.Channel;
import io.netty.channel.ChannelFuture;
import io.netty.channel.ChannelInitializer;
import io.netty.channel.ChannelOption;
import io.netty.channel.EventLoop;
import io.netty.channel.EventLoopGroup;
import io.netty.channel.MultiThreadIoEventLoopGroup;
import io.netty.channel.WriteBufferWaterMark;
import io.netty.channel.epoll.Epoll;
import io.netty.channel.epoll.EpollIoHandler;
import io.netty.channel.epoll.EpollServerSocketChannel;
import io.netty.channel.epoll.EpollSocketChannel;
import io.netty.channel.nio.NioIoHandler;
import io.netty.channel.socket.nio.NioServerSocketChannel;
import io.netty.channel.socket.nio.NioSocketChannel;
import io.netty.util.concurrent.DefaultThreadFactory;
import io.netty.util.concurrent.EventExecutor;
import io.netty.util.concurrent.FastThreadLocal;
import io.netty.util.concurrent.ScheduledFuture;
import io.shardgate.routing.Limits;
import io.shardgate.routing.shard.Scheduler;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import java.util.stream.IntStream;

/** The event loops. Work that starts on a loop stays on it. */
public final class Loops implements Scheduler, AutoCloseable {
    private static final int CONNECT_TIMEOUT_MILLIS = 5000;

    private final EventLoopGroup group;
    private final List<EventLoop> all = new ArrayList<>();

    private final FastThreadLocal<Integer> ownIndex = new FastThreadLocal<>() {
        @Override
        protected Integer initialValue() {
            return IntStream.range(0, all.size())
                    .filter(index -> all.get(index).inEventLoop())
                    .findFirst()
                    .orElse(0);
        }
    };

    private final Buffers buffers;

    public Loops() {
        this(Limits.DEFAULT);
    }

    public Loops(Limits limits) {
        this.group = new MultiThreadIoEventLoopGroup(
                limits.threads(),
                new DefaultThreadFactory("loop"),
                Epoll.isAvailable() ? EpollIoHandler.newFactory() : NioIoHandler.newFactory());
        this.buffers = new Buffers(limits.bufferedBytes());
        for (EventExecutor loop : group) {
            all.add((EventLoop) loop);
        }
    }

    public Buffers buffers() {
        return buffers;
    }

    public List<EventLoop> all() {
        return all;
    }

    /** The place in {@link #all} of the calling thread's loop; other threads share the first. */
    public int currentIndex() {
        return ownIndex.get();
    }

    public Bootstrap client(EventLoop loop, Consumer<Channel> setUp) {
        return new Bootstrap()
                .group(loop)
                .channel(Epoll.isAvailable() ? EpollSocketChannel.class : NioSocketChannel.class)
                .option(ChannelOption.CONNECT_TIMEOUT_MILLIS, CONNECT_TIMEOUT_MILLIS)
                .option(ChannelOption.SO_KEEPALIVE, true)
                .attr(Buffers.KEY, buffers)
                .handler(initializer(setUp));
    }

    /** Binds a port, and blocks until that has worked or failed. The port accepts nobody before {@code setAutoRead}. */
    public ChannelFuture bind(InetSocketAddress address, Consumer<Channel> setUp) {
        return new ServerBootstrap()
                .group(group)
                .channel(Epoll.isAvailable() ? EpollServerSocketChannel.class : NioServerSocketChannel.class)
                .option(ChannelOption.AUTO_READ, false)
                .childOption(ChannelOption.SO_KEEPALIVE, true)
                .childOption(ChannelOption.WRITE_BUFFER_WATER_MARK, new WriteBufferWaterMark(8 * 1024, Buffers.SMALL))
                .childHandler(initializer(setUp))
                .bind(address)
                .awaitUninterruptibly();
    }

    private static ChannelInitializer<Channel> initializer(Consumer<Channel> setUp) {
        return new ChannelInitializer<>() {
            @Override
            protected void initChannel(Channel channel) {
                setUp.accept(channel);
            }
        };
    }

    @Override
    public long nanoTime() {
        return System.nanoTime();
    }

    @Override
    public Instant wallTime() {
        return Instant.now();
    }

    @Override
    public Runnable schedule(Duration delay, Runnable task) {
        try {
            ScheduledFuture<?> scheduled =
                    all.get(currentIndex()).schedule(task, delay.toNanos(), TimeUnit.NANOSECONDS);
            return () -> scheduled.cancel(false);
        } catch (RejectedExecutionException e) {
            // The router has stopped.
            return () -> {};
        }
    }

    @Override
    public void close() {
        group.shutdownGracefully(0, 2, TimeUnit.SECONDS).awaitUninterruptibly();
    }
}
