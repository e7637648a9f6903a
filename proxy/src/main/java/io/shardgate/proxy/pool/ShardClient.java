package io.shardgate.proxy.pool;

import static java.util.Objects.requireNonNull;

import io.netty.channel.EventLoop;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.net.Loops;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Shards;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collection;
import java.util.EnumMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.RejectedExecutionException;
import org.jspecify.annotations.Nullable;

/** One replica set: its present primary, and every loop's pools to it. */
final class ShardClient implements AutoCloseable {
    private static final Duration GATE_RETRY = Duration.ofMillis(250);

    private final String name;
    private final Loops loops;
    private final ClusterClock clock;
    private final Command handshake;
    private final Shards.Gate gate;
    private final List<Map<Lane, Pool>> pools = new ArrayList<>();
    private @Nullable Discovery discovery;
    private volatile @Nullable Primary primary;
    private volatile String problem = "it has not answered yet";
    private volatile boolean closed;

    ShardClient(String name, Loops loops, ClusterClock clock, Command handshake, Shards.Gate gate) {
        this.name = name;
        this.loops = loops;
        this.clock = clock;
        this.handshake = handshake;
        this.gate = gate;
        for (EventLoop loop : loops.all()) {
            Map<Lane, Pool> lanes = new EnumMap<>(Lane.class);
            for (Lane lane : Lane.values()) {
                lanes.put(lane, new Pool(this, lane, loop));
            }
            pools.add(lanes);
        }
    }

    void follow(String uri) {
        discovery = new Discovery(uri, this::changed);
    }

    void submit(Lane lane, Exchange exchange) {
        requireNonNull(pools.get(loops.currentIndex()).get(lane)).submit(exchange);
    }

    String name() {
        return name;
    }

    Loops loops() {
        return loops;
    }

    ClusterClock clock() {
        return clock;
    }

    Command handshake() {
        return handshake;
    }

    @Nullable
    Primary primary() {
        return primary;
    }

    boolean isClosed() {
        return closed;
    }

    /** The reply for a command that never left. */
    Doc unreachable() {
        String reason = closed ? "the router is stopping" : problem;
        return ErrorCode.FAILED_TO_SATISFY_READ_PREFERENCE.reply(
                "cannot reach the primary of shard " + name + ": " + reason);
    }

    /** The reply for a command whose maxTimeMS ended before it left. */
    Doc outOfTime() {
        return ErrorCode.MAX_TIME_MS_EXPIRED.reply("maxTimeMS ended while waiting for shard " + name + ": " + problem);
    }

    private synchronized void changed(@Nullable Primary found, String whyNone) {
        Primary known = primary;
        if (closed || (found != null && known != null && found.isSameTerm(known))) {
            return;
        }
        problem = found == null ? whyNone : "no connection became free";
        if (found != known) {
            primary = found;
            serveAll();
            if (found != null) {
                loops.schedule(Duration.ZERO, () -> prepare(found));
            }
        }
    }

    private void prepare(Primary target) {
        if (target != primary) {
            return;
        }
        Async.call(() -> gate.prepare(name).thenApply(done -> true)).whenComplete((done, failure) -> {
            if (failure == null) {
                target.admit();
                serveAll();
            } else if (target == primary) {
                problem = "it is not ready: " + Replies.describe(failure);
                loops.schedule(GATE_RETRY, () -> prepare(target));
            }
        });
    }

    private void serveAll() {
        for (int i = 0; i < pools.size(); i++) {
            Collection<Pool> lanes = pools.get(i).values();
            try {
                loops.all().get(i).execute(() -> lanes.forEach(Pool::serve));
            } catch (RejectedExecutionException e) {
                // The loop has stopped, and closed its connections.
            }
        }
    }

    @Override
    public void close() {
        synchronized (this) {
            closed = true;
            primary = null;
        }
        serveAll();
        if (discovery != null) {
            discovery.close();
        }
    }
}
