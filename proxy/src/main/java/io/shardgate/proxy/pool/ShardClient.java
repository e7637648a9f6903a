package io.shardgate.proxy.pool;

import com.mongodb.connection.ClusterDescription;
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
import java.util.concurrent.atomic.AtomicInteger;
import org.jspecify.annotations.Nullable;

/** One replica set: its present primary, where commands go unless a read preference sends them elsewhere. */
final class ShardClient implements Destination, AutoCloseable {
    private static final Duration GATE_RETRY = Duration.ofMillis(250);

    private final String name;
    private final Loops loops;
    private final ClusterClock clock;
    private final Greeting greeting;
    private final Shards.Gate gate;
    private final int maxWaiting;
    private final AtomicInteger waiting = new AtomicInteger();
    private final Traffic traffic;
    private final AtomicInteger failovers = new AtomicInteger();
    private final Pools pools;
    private final Secondaries secondaries;
    private volatile @Nullable Discovery discovery;
    private volatile @Nullable Primary primary;
    private volatile String problem = "it has not answered yet";
    private volatile boolean closed;
    private @Nullable Primary lastPrimary;

    ShardClient(
            String name,
            Loops loops,
            ClusterClock clock,
            Greeting greeting,
            Shards.Gate gate,
            int maxWaiting,
            Traffic traffic) {
        this.traffic = traffic;
        this.maxWaiting = maxWaiting;
        this.name = name;
        this.loops = loops;
        this.clock = clock;
        this.greeting = greeting;
        this.gate = gate;
        this.pools = new Pools(this, this);
        this.secondaries = new Secondaries(this);
    }

    void follow(String uri) {
        discovery = new Discovery(uri, greeting.security().shardContext(), this::changed, secondaries::changed);
    }

    void submit(Lane lane, Exchange exchange) {
        if (!secondaries.take(lane, exchange)) {
            pools.submit(lane, exchange);
        }
    }

    void submitToPrimary(Lane lane, Exchange exchange) {
        pools.submit(lane, exchange);
    }

    /** The members as last heard of. Null while discovery starts. */
    @Nullable
    ClusterDescription description() {
        Discovery following = discovery;
        return following == null ? null : following.description();
    }

    /** Counts clients' commands in to its pools' queues, or with a negative number out. */
    void addWaiting(int count) {
        waiting.addAndGet(count);
    }

    /** The reply for a command that may not wait, or null if there is room. */
    @Nullable
    Doc overload() {
        return waiting.get() < maxWaiting
                ? null
                : ErrorCode.FAILED_TO_SATISFY_READ_PREFERENCE.reply(maxWaiting
                        + " requests, the limit waitingRequests, wait for shard " + name + " already: " + problem);
    }

    /** A lease may have lapsed while the command waited, and the map changed. */
    boolean mayStillSend(Command command) {
        return command.mapVersion() == 0 || gate.allows(name, command.mapVersion());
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

    Traffic traffic() {
        return traffic;
    }

    PoolUse use(Lane lane) {
        return pools.use(lane);
    }

    int failovers() {
        return failovers.get();
    }

    Greeting greeting() {
        return greeting;
    }

    @Override
    public @Nullable Endpoint endpoint() {
        return primary;
    }

    @Override
    public boolean isClosed() {
        return closed;
    }

    @Override
    public Doc unreachable() {
        String reason = closed ? "the router is stopping" : problem;
        return ErrorCode.FAILED_TO_SATISFY_READ_PREFERENCE.reply(
                "cannot reach the primary of shard " + name + ": " + reason);
    }

    @Override
    public Doc outOfTime() {
        return Replies.outOfTime("waiting for shard " + name + ": " + problem);
    }

    private synchronized void changed(@Nullable Primary found, String whyNone) {
        Primary known = primary;
        if (closed || (found != null && known != null && found.isSameTerm(known))) {
            return;
        }
        problem = found == null ? whyNone : "no connection became free";
        if (found != known) {
            primary = found;
            pools.serve();
            if (found != null) {
                if (lastPrimary != null && !found.isSameTerm(lastPrimary)) {
                    failovers.incrementAndGet();
                }
                lastPrimary = found;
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
                pools.serve();
            } else if (target == primary) {
                problem = "it is not ready: " + Replies.describe(failure);
                loops.schedule(GATE_RETRY, () -> prepare(target));
            }
        });
    }

    @Override
    public void close() {
        synchronized (this) {
            closed = true;
            primary = null;
        }
        pools.serve();
        secondaries.close();
        Discovery following = discovery;
        if (following != null) {
            following.close();
        }
    }
}
