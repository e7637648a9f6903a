package io.shardgate.proxy.pool;

import static java.util.Objects.requireNonNull;

import io.netty.channel.ChannelFutureListener;
import io.netty.channel.EventLoop;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.proxy.wire.FrameDecoder;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.command.UserId;
import io.shardgate.routing.fence.Leases;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Lane;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.RejectedExecutionException;
import org.jspecify.annotations.Nullable;

/** The connections of one event loop to one destination for one user and lane. Only that loop touches it. */
final class Pool {
    static final Doc ABANDONED = ErrorCode.CLIENT_DISCONNECT.reply("the client has disconnected");

    private static final Doc LAPSED = ErrorCode.FAILED_TO_SATISFY_READ_PREFERENCE.reply(
            "the router's lease on the shard lapsed while the command waited for a connection; it was not sent");
    private static final Command PING = Command.admin(Doc.of("ping", 1));
    private static final int MAX_OPENING = 4;
    private static final Duration RECHECK = Duration.ofMillis(100);

    /** {@code ownLimit} says whether the deadline is the command's maxTimeMS. */
    private record Waiting(Exchange exchange, Deadline deadline, boolean ownLimit, long since) {
        boolean isAbandoned() {
            return exchange.command().isAbandoned();
        }
    }

    private final ShardClient shard;
    private final Destination destination;
    private final Pools siblings;
    private final @Nullable UserId user;
    private final Lane lane;
    private final EventLoop loop;
    private final Deque<ShardConnection> idle = new ArrayDeque<>();
    private final Set<ShardConnection> open = new HashSet<>();
    private final Set<ShardConnection> greeting = new HashSet<>();
    private final Deque<Waiting> waiting = new ArrayDeque<>();
    private @Nullable Endpoint endpoint;
    private int opening;

    /** How many of the waiting the shard has been told of. */
    private int counted;

    private boolean recheckDue;

    /** Set when a connection could not be opened, so that the next try waits for the recheck. */
    private boolean backingOff;

    Pool(ShardClient shard, Destination destination, Pools siblings, @Nullable UserId user, Lane lane, EventLoop loop) {
        this.siblings = siblings;
        this.user = user;
        this.shard = shard;
        this.destination = destination;
        this.lane = lane;
        this.loop = loop;
    }

    /** A router with one loop takes as many slow requests at once as one with two. */
    private int limit() {
        return (shard.loops().all().size() == 1 ? 2 : 1) * usualLimit();
    }

    private int usualLimit() {
        return switch (lane) {
            case REQUEST, TRANSACTION -> 128;
            case WAITING -> 4096;
            case BACKGROUND -> 64;
            case CONTROL -> 16;
        };
    }

    /** Leases and nudges are tried again anyway, so they give up early. */
    private Duration patience() {
        return lane == Lane.CONTROL ? Duration.ofSeconds(5) : Leases.PATIENCE;
    }

    /** Zero if there is none. A getMore's maxTimeMS is a wait for data, and no limit. */
    private long timeLimit(Command command) {
        Element given = lane == Lane.REQUEST && !command.name().equals("getMore")
                ? command.body().get("maxTimeMS")
                : null;
        return given != null && given.isNumber() ? given.asLong() : 0;
    }

    void submit(Exchange exchange) {
        if (!loop.inEventLoop()) {
            try {
                loop.execute(() -> submit(exchange));
            } catch (RejectedExecutionException e) {
                exchange.onError(destination.unreachable());
            }
            return;
        }
        if (exchange.command().isAbandoned()) {
            exchange.onError(ABANDONED);
            return;
        }
        ShardConnection connection = isUsable() && waiting.isEmpty() ? takeIdle() : null;
        if (connection != null) {
            connection.send(exchange);
            return;
        }
        Doc overload = lane.isGated() ? shard.overload() : null;
        if (overload != null) {
            shard.traffic().overloaded();
            exchange.onError(overload);
        } else {
            long limit = timeLimit(exchange.command());
            boolean ownLimit = limit > 0 && limit < patience().toMillis();
            waiting.add(new Waiting(
                    exchange,
                    shard.loops().after(ownLimit ? Duration.ofMillis(limit) : patience()),
                    ownLimit,
                    System.nanoTime()));
            serve();
        }
    }

    /** Brings the pool in line with the destination's present endpoint, and sends what can be sent. */
    void serve() {
        Endpoint current = destination.endpoint();
        if (current != endpoint) {
            endpoint = current;
            idle.clear();
            List<ShardConnection> stale = List.copyOf(open);
            open.clear();
            stale.forEach(ShardConnection::close);
        }
        while (isUsable() && !waiting.isEmpty()) {
            boolean abandoned = waiting.getFirst().isAbandoned();
            if (abandoned || !shard.mayStillSend(waiting.getFirst().exchange().command())) {
                // Answered by a task of its own, since an answer may send the next command.
                Exchange dropped = waiting.removeFirst().exchange();
                shard.loops().schedule(Duration.ZERO, () -> dropped.onError(abandoned ? ABANDONED : LAPSED));
                continue;
            }
            ShardConnection connection = takeIdle();
            if (connection == null) {
                break;
            }
            connection.send(waited(waiting.removeFirst()));
        }
        while (isUsable()
                && !backingOff
                && opening < Math.min(waiting.size(), MAX_OPENING)
                && open.size() + opening < limit()) {
            connect(requireNonNull(endpoint));
        }
        while (!waiting.isEmpty() && destination.isClosed()) {
            waiting.removeFirst().exchange().onError(destination.unreachable());
        }
        if (lane.isGated()) {
            shard.addWaiting(waiting.size() - counted);
            counted = waiting.size();
        }
        if (!waiting.isEmpty() && !recheckDue) {
            recheckDue = true;
            shard.loops().schedule(RECHECK, () -> {
                recheckDue = false;
                backingOff = false;
                failOverdue();
                serve();
            });
        }
    }

    private void failOverdue() {
        List<Waiting> overdue = new ArrayList<>();
        waiting.removeIf(each -> (each.deadline().hasPassed() || each.isAbandoned()) && overdue.add(each));
        for (Waiting each : overdue) {
            Doc late = each.ownLimit() ? destination.outOfTime() : destination.unreachable();
            waited(each).onError(each.isAbandoned() ? ABANDONED : late);
        }
    }

    private Exchange waited(Waiting one) {
        if (lane.isGated()) {
            shard.traffic().queued(shard.name(), System.nanoTime() - one.since());
        }
        return one.exchange();
    }

    /** Any thread may ask, and may see a figure that is a moment old. A stuck loop must not stop the metrics. */
    PoolUse use() {
        int free = idle.size();
        int busy = Math.max(0, open.size() - free);
        return new PoolUse(busy, free, waiting.size(), (double) busy / limit());
    }

    /** A connection has had its reply. */
    void free(ShardConnection connection) {
        if (open.contains(connection) && !greeting.contains(connection)) {
            idle.addFirst(connection);
            if (!waiting.isEmpty()) {
                serve();
            }
        }
    }

    void remove(ShardConnection connection) {
        idle.remove(connection);
        if (open.remove(connection) && !waiting.isEmpty()) {
            backingOff |= !connection.wasCutShort();
            serve();
        }
    }

    private boolean isUsable() {
        return endpoint != null && endpoint == destination.endpoint() && endpoint.takes(lane);
    }

    private @Nullable ShardConnection takeIdle() {
        ShardConnection connection = idle.pollFirst();
        while (connection != null && !connection.isOpen()) {
            connection = idle.pollFirst();
        }
        return connection;
    }

    private void connect(Endpoint target) {
        opening++;
        shard.loops()
                .client(loop, channel -> {
                    shard.greeting().security().secureShard(channel, target.address());
                    ShardConnection connection = new ShardConnection(shard.name(), shard.clock(), this, channel);
                    channel.pipeline().addLast(new FrameDecoder(connection::memoryForReply), connection);
                })
                .connect(target.address())
                .addListener((ChannelFutureListener) connected -> {
                    if (connected.isSuccess() && target == endpoint) {
                        greet(connected.channel().pipeline().get(ShardConnection.class));
                    } else {
                        connected.channel().close();
                        opened(false);
                    }
                });
    }

    private void greet(ShardConnection connection) {
        open.add(connection);
        greeting.add(connection);
        shard.greeting().run(connection, shard.name(), user).whenComplete((passesTime, failure) -> {
            greeting.remove(connection);
            if (failure == null) {
                connection.greeted(passesTime);
                free(connection);
            } else {
                open.remove(connection);
                connection.close();
                failIfRefused(Replies.of(failure));
            }
            opened(failure == null);
        });
    }

    /** Waiting would not make a password right. */
    private void failIfRefused(Doc error) {
        if ((ErrorCode.AUTHENTICATION_FAILED.isIn(error) || ErrorCode.UNAUTHORIZED.isIn(error))
                && greeting.containsAll(open)) {
            List<Waiting> refused = List.copyOf(waiting);
            waiting.clear();
            refused.forEach(each -> each.exchange().onError(error));
        }
    }

    /** Tells the member the router's time, under the router's account. The future completes on this loop. */
    CompletableFuture<Doc> advanceClock() {
        CompletableFuture<Doc> reply = new CompletableFuture<>();
        siblings.submit(Lane.CONTROL, new CopyingExchange(PING, reply::complete));
        return reply;
    }

    private void opened(boolean worked) {
        opening--;
        backingOff = !worked;
        serve();
    }
}
