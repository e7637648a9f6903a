package io.shardgate.routing.fence;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Nudger;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.shard.Shards;
import io.shardgate.shardmap.Scope;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import java.util.function.Supplier;

/** Sends a client's command to a shard under the fence, and passes its reply on only if the lease held throughout. */
public final class Dispatcher {
    private static final int MAX_RETRIES = 3;
    private static final int FAILED_VALIDATION = 121;

    /** Long enough for the router to hear that the primary it just used is gone. */
    private static final Duration RETRY_PAUSE = Duration.ofMillis(100);

    private final Shards shards;
    private final Scheduler scheduler;
    private final ClusterClock clock;
    private final Nudger nudger;
    private final Leases leases;
    private final Function<String, Dialect> dialects;

    public Dispatcher(
            Shards shards,
            Scheduler scheduler,
            ClusterClock clock,
            Nudger nudger,
            Leases leases,
            Function<String, Dialect> dialects) {
        this.dialects = dialects;
        this.shards = shards;
        this.scheduler = scheduler;
        this.clock = clock;
        this.nudger = nudger;
        this.leases = leases;
    }

    /** Whether the command can leave for the shard without waiting for a lease or a nudge. */
    public boolean isReady(String shard, Command command, long mapVersion) {
        long time = readTime(command);
        return leases.allows(shard, mapVersion)
                && Exposures.of(command) == null
                && dialects.apply(shard).refusal(shard, command) == null
                && (time == 0 || clock.hasReached(shard, time));
    }

    /** Never fails: as with {@link Shards#send}, trouble is an error reply. */
    public CompletableFuture<Doc> send(String shard, Command command, Lane lane, long mapVersion) {
        Supplier<CompletableFuture<Doc>> send = () -> once(shard, command, lane, mapVersion)
                .thenCompose(reply -> settle(shard, command, lane, mapVersion, reply));
        return Async.call(() -> {
                    Scope exposed = Exposures.of(command);
                    return exposed == null
                            ? send.get()
                            : leases.exposed(shard, Exposure.of(exposed), timeLimit(command), send);
                })
                .exceptionally(Replies::of);
    }

    /** Turns a shard's first reply into the final one, repeating a retryable write that met a failover. */
    public CompletableFuture<Doc> settle(String shard, Command command, Lane lane, long mapVersion, Doc first) {
        CompletableFuture<Doc> result = completedFuture(first);
        for (int i = 0; i < MAX_RETRIES && mayRepeat(command, first); i++) {
            result = result.thenCompose(reply -> mayRepeat(command, reply) && leases.isLive(shard)
                    ? scheduler.sleep(RETRY_PAUSE).thenCompose(due -> once(shard, command, lane, mapVersion))
                    : completedFuture(reply));
        }
        // A guard refuses only work that a change has passed by, so its refusal never gets past this check.
        return result.thenCompose(reply -> Replies.isOk(reply) || reply.number("code", 0) == FAILED_VALIDATION
                        ? confirm(shard, mapVersion, timeLimit(command)).thenApply(done -> reply)
                        : completedFuture(reply))
                .exceptionally(Replies::of);
    }

    /** Fails unless no change can have passed by work that was planned with that version of the map. */
    public CompletableFuture<Void> confirm(String shard, long mapVersion) {
        return confirm(shard, mapVersion, 0);
    }

    private CompletableFuture<Void> confirm(String shard, long mapVersion, long maxTimeMillis) {
        return leases.await(shard, mapVersion, maxTimeMillis).thenAccept(allowed -> {
            if (!allowed) {
                throw ErrorCode.HOST_UNREACHABLE.error("the router's lease on shard " + shard
                        + " lapsed and the shard map changed meanwhile; a write may or may not have happened");
            }
        });
    }

    private static boolean mayRepeat(Command command, Doc reply) {
        return Replies.isRetriable(reply) && command.isRetryableWrite() && !ErrorCode.STALE_CONFIG.isIn(reply);
    }

    private CompletableFuture<Doc> once(String shard, Command command, Lane lane, long mapVersion) {
        Doc refusal = dialects.apply(shard).refusal(shard, command);
        if (refusal != null) {
            return completedFuture(refusal);
        }
        return Async.call(() -> catchUp(shard, readTime(command)))
                .thenCompose(done -> leases.await(shard, mapVersion, timeLimit(command)))
                .thenCompose(allowed -> allowed
                        ? shards.send(shard, command.plannedWith(mapVersion), lane)
                        : completedFuture(ErrorCode.STALE_CONFIG.reply(
                                "the router's map is older than shard " + shard + " allows")))
                .exceptionally(Replies::of);
    }

    /** A plain replica set would wait for its next write before reading at a time that it has not reached. */
    private CompletableFuture<Void> catchUp(String shard, long time) {
        if (time == 0 || clock.hasReached(shard, time)) {
            return Async.done();
        }
        if (!clock.offer(time)) {
            throw ErrorCode.INVALID_OPTIONS.error("the read concern's time is later than the cluster's");
        }
        return nudger.reach(shard, time);
    }

    /** Zero if there is none. A getMore's maxTimeMS is a wait for data, and no limit. */
    private static long timeLimit(Command command) {
        Element given = command.name().equals("getMore") ? null : command.body().get("maxTimeMS");
        return given != null && given.isNumber() ? given.asLong() : 0;
    }

    /** Zero if the command names no time. */
    private static long readTime(Command command) {
        Doc concern = command.body().doc("readConcern");
        Element time = concern.has("atClusterTime") ? concern.get("atClusterTime") : concern.get("afterClusterTime");
        return time == null ? 0 : time.asTimestamp();
    }
}
