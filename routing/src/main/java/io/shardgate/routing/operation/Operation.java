package io.shardgate.routing.operation;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.fence.Permit;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.transaction.Transaction;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicBoolean;
import org.bson.BsonTimestamp;
import org.jspecify.annotations.Nullable;

/** One client command under one version of the map. What it sends goes through the fence, and its transaction if any. */
public final class Operation implements Sender {
    /** How long a write without maxTimeMS waits out conflicts: twice the life of a transaction that holds its document. */
    private static final Duration LONGEST = Duration.ofMinutes(2);

    /** How long a snapshot waits for a shard that it may never read. */
    private static final Duration BYSTANDER_PATIENCE = Duration.ofSeconds(1);

    private final Cluster cluster;
    private final Command command;
    private final Permit permit;
    private final @Nullable Transaction transaction;
    private final Deadline deadline;
    private final Set<String> used = ConcurrentHashMap.newKeySet();
    private final AtomicBoolean turnedAway = new AtomicBoolean();
    private final AtomicBoolean delivered = new AtomicBoolean();

    public Operation(Cluster cluster, Command command, Permit permit, @Nullable Transaction transaction) {
        this.cluster = cluster;
        this.command = command;
        this.permit = permit;
        command.caller().trace().plannedWith(permit.map().version());
        this.transaction = transaction;
        this.deadline = deadlineOf(command, cluster.scheduler(), LONGEST);
    }

    /** The end of the command's maxTimeMS, or of the limit if that comes first. */
    public static Deadline deadlineOf(Command command, Scheduler scheduler, Duration limit) {
        long millis = command.body().number("maxTimeMS", 0);
        return scheduler.after(millis > 0 && millis < limit.toMillis() ? Duration.ofMillis(millis) : limit);
    }

    public Cluster cluster() {
        return cluster;
    }

    public Command command() {
        return command;
    }

    public ShardMap map() {
        return permit.map();
    }

    public Deadline deadline() {
        return deadline;
    }

    /** The client's transaction. */
    public @Nullable Transaction transaction() {
        return transaction;
    }

    public String home() {
        return Cluster.homeOf(map(), command.database());
    }

    /** The command's collection, if it is sharded. */
    public @Nullable ShardedCollection collection() {
        return map().collection(command.namespace());
    }

    /** The shards that the command has reached. */
    public Set<String> shardsUsed() {
        return Set.copyOf(used);
    }

    /** Whether the fence refused its map before any shard had heard of it. */
    public boolean wasTurnedAway() {
        return turnedAway.get() && !delivered.get();
    }

    /** For a command that goes on to change the map, which would otherwise wait for itself. */
    public void releasePermit() {
        permit.release();
    }

    @Override
    public CompletableFuture<Doc> send(String shard, Command toSend) {
        return (transaction == null ? outside() : inside(transaction)).send(shard, toSend);
    }

    /** Sends the client's command as it is. */
    public CompletableFuture<Doc> forward(String shard) {
        return send(shard, command);
    }

    /** Sends outside any transaction. */
    public Sender outside() {
        // Outside the user's transactions, the router's records are its own account's business.
        return counted((shard, toSend) -> cluster.dispatcher()
                .send(
                        shard,
                        toSend.database().equals(Names.ROUTER_DATABASE)
                                ? toSend.by(command.caller().withoutUser())
                                : toSend,
                        Lane.REQUEST,
                        map().version()));
    }

    public Sender inside(Transaction within) {
        return counted(within.sender(map().version()));
    }

    private Sender counted(Sender sender) {
        return (shard, toSend) -> {
            // The router's own records do not count as a shard that the client's command needed.
            if (!toSend.database().equals(Names.ROUTER_DATABASE)) {
                used.add(shard);
            }
            return sender.send(shard, toSend.by(command.caller())).thenApply(reply -> {
                (ErrorCode.STALE_CONFIG.isIn(reply) ? turnedAway : delivered).set(true);
                return reply;
            });
        };
    }

    /** The command with its snapshot, if it asks for one, fixed at one time for all shards. */
    public CompletableFuture<Command> atOneTime(Collection<String> shards) {
        return transaction != null
                ? completedFuture(command)
                : pinSnapshot(cluster, command.body().doc("readConcern"), shards)
                        .thenApply(concern -> concern.isEmpty() ? command : command.with("readConcern", concern));
    }

    /** Whether a read concern asks for a snapshot and leaves its time to the server. */
    public static boolean needsSnapshotTime(Doc concern) {
        return concern.string("level", "").equals("snapshot") && !concern.has("atClusterTime");
    }

    /**
     * Chooses a snapshot's time: the present, so that it holds every acknowledged write and no later one. Besides the
     * needed shards all that answer promptly count, since the session's next read may go to any.
     */
    public static CompletableFuture<Doc> pinSnapshot(Cluster cluster, Doc concern, Collection<String> needed) {
        if (!needsSnapshotTime(concern)) {
            return completedFuture(concern);
        }
        Element after = concern.get("afterClusterTime");
        return present(cluster, needed)
                // The second round tells each shard the time; one that is behind would date its next write before it.
                .thenCompose(now -> present(cluster, needed).thenApply(told -> now))
                .thenApply(now -> concern.without("afterClusterTime")
                        .with(
                                "atClusterTime",
                                new BsonTimestamp(after == null ? now : ClusterClock.later(now, after.asTimestamp()))));
    }

    private static CompletableFuture<Long> present(Cluster cluster, Collection<String> needed) {
        List<String> others = cluster.leases().responsiveShards().stream()
                .filter(shard -> !needed.contains(shard))
                .toList();
        CompletableFuture<Boolean> heard = new CompletableFuture<>();
        Runnable cancel = cluster.scheduler().schedule(BYSTANDER_PATIENCE, () -> heard.complete(false));
        cluster.nudger().present(others).whenComplete((now, failure) -> {
            cancel.run();
            heard.complete(true);
        });
        return cluster.nudger()
                .present(needed)
                .thenCombine(heard, (now, all) -> cluster.clock().now());
    }
}
