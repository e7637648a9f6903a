package io.shardgate.proxy.inspect;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.net.Loops;
import io.shardgate.proxy.pool.ShardPools;
import io.shardgate.proxy.pool.Traffic;
import io.shardgate.proxy.security.Security;
import io.shardgate.routing.Limits;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.FenceRecord;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Nudger;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.shard.Shards;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;

/**
 * Connections to the shards of a map, as the router's account. It takes no lease, so no router ever waits for it. Methods
 * block unless they give a future, and a shard's failure is a {@link CommandException} that names the shard.
 */
public final class Inspection implements AutoCloseable {
    private static final Duration SILENCE = Duration.ofMinutes(2);
    private static final Duration BREATH = Duration.ofMillis(100);

    private final MapStore store;
    private final Loops loops = new Loops();
    private final ClusterClock clock = new ClusterClock(loops);
    private final ShardPools pools;
    private final Nudger nudger;

    /** The store stays its owner's to close. */
    public Inspection(MapStore store, Security security) {
        this.store = store;
        this.pools = new ShardPools(
                "inspect-" + UUID.randomUUID(),
                "inspect",
                loops,
                clock,
                security,
                Limits.DEFAULT.waitingRequests(),
                Traffic.IGNORED);
        this.nudger = new Nudger(pools, loops, clock, shard -> Dialect.MONGODB);
    }

    /** The map as it is stored now. */
    ShardMap newestMap() {
        ShardMap map = store.load();
        map.shards().forEach(shard -> pools.connect(shard.name(), shard.uri(), Shards.Gate.OPEN));
        return map;
    }

    /** Fails within seconds if the shard is down, or is not the one that the map means. */
    CompletableFuture<FenceRecord> greet(ShardMap map, String shard) {
        return FenceRecord.read(on(Lane.CONTROL, Duration.ofSeconds(10)), shard)
                .thenApply(found -> found.filter(record -> record.mapId().equals(map.id())
                                && record.shard().equals(shard))
                        .orElseThrow(() -> ErrorCode.ILLEGAL_OPERATION.error("the replica set at the address of shard "
                                + shard + " is not that shard of this map")));
    }

    /** An old copy of the map would put documents elsewhere than the routers do. */
    void requireCurrent(FenceRecord record) {
        long stored = store.load().version();
        if (record.minVersion() > stored) {
            throw ErrorCode.ILLEGAL_OPERATION.error("shard " + record.shard() + " has seen version "
                    + record.minVersion() + " of the map, but the stored map is version " + stored);
        }
    }

    Sender sender() {
        return on(Lane.BACKGROUND, SILENCE);
    }

    private Sender on(Lane lane, Duration patience) {
        Doc silent = ErrorCode.HOST_UNREACHABLE.reply("no answer within " + patience.toSeconds() + " s");
        return (shard, command) -> pools.send(shard, command, lane)
                .completeOnTimeout(silent, patience.toMillis(), TimeUnit.MILLISECONDS)
                .thenApply(reply ->
                        Replies.isOk(reply) || reply.string("errmsg", "").contains("shard " + shard)
                                ? reply
                                : reply.with("errmsg", "shard " + shard + ": " + reply.string("errmsg", "")));
    }

    List<Doc> list(String shard, Command command) {
        return Async.await(sender().list(shard, command));
    }

    void kill(RemoteCursor cursor) {
        cursor.kill(pools);
    }

    /** The {@code count} and {@code size} of what the shard stores, strays included; empty if it lacks the collection. */
    CompletableFuture<Doc> sizeOf(String shard, Namespace namespace) {
        return sender().send(shard, Command.of(namespace.database(), Doc.of("collStats", namespace.collection())))
                .thenApply(reply -> ErrorCode.NAMESPACE_NOT_FOUND.isIn(reply)
                        ? Doc.EMPTY
                        : Replies.check(reply).only("count", "size"));
    }

    /** A cluster time after every acknowledged write, which each shard that takes notes has reached. */
    long present(ShardMap map) {
        CompletableFuture<Long> reached = nudger.present(map.shardNames())
                .thenCompose(time -> Async.all(
                                map.shardNames().stream()
                                        .filter(shard -> takesNotes(map, shard))
                                        .toList(),
                                shard -> nudger.reach(shard, time).thenApply(done -> true))
                        .thenApply(done -> time));
        Runnable cancel = loops.schedule(
                SILENCE,
                () -> reached.completeExceptionally(
                        ErrorCode.HOST_UNREACHABLE.error("the shards did not reach a common time")));
        return Async.await(reached.whenComplete((time, failure) -> cancel.run()));
    }

    static boolean takesNotes(ShardMap map, String shard) {
        return Dialect.of(map, shard).has(Dialect.Feature.NUDGES);
    }

    Instant now() {
        return loops.wallTime();
    }

    Deadline after(Duration duration) {
        return loops.after(duration);
    }

    /** Pauses before another try, or gives up for that reason. */
    void breathe(Deadline deadline, String reason) {
        if (deadline.hasPassed()) {
            throw ErrorCode.CONFLICTING_OPERATION_IN_PROGRESS.error(reason);
        }
        Async.await(loops.sleep(BREATH));
    }

    @Override
    public void close() {
        pools.close();
        loops.close();
    }
}
