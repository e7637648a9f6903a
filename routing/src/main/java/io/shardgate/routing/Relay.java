package io.shardgate.routing;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.cursor.Cursor;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.cursor.ShardSource;
import io.shardgate.routing.fence.Permit;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.read.Pipeline;
import io.shardgate.routing.read.ReadPlanner;
import io.shardgate.routing.read.Settled;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.stream.StreamSettings;
import io.shardgate.routing.write.PastStrays;
import io.shardgate.routing.write.WritePlanner;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/**
 * A command that one shard can answer as it is. The caller sends it and passes the reply back as bytes, which this class
 * only checks and patches in place. The command's bytes must stay valid until the relay has ended.
 */
public final class Relay {
    private final Cluster cluster;
    private final Cursors cursors;
    private final String shard;
    private final Lane lane;
    private final Command command;
    private final @Nullable Permit permit;
    private final @Nullable Cursor cursor;

    private Relay(
            Cluster cluster,
            Cursors cursors,
            String shard,
            Lane lane,
            Command command,
            @Nullable Permit permit,
            @Nullable Cursor cursor) {
        this.cluster = cluster;
        this.cursors = cursors;
        this.shard = shard;
        this.lane = lane;
        this.command = command;
        this.permit = permit;
        this.cursor = cursor;
    }

    /** Null unless the command can leave for one shard right now. Throws what the slower way would throw too. */
    static @Nullable Relay plan(Cluster cluster, Cursors cursors, Command command) {
        return switch (command.name()) {
            case "find", "count", "distinct" -> underPermit(cluster, cursors, command, Relay::soleReader);
            case "aggregate" -> {
                Pipeline pipeline = Pipeline.of(command);
                boolean plain = command.subject().isString()
                        && !pipeline.isChangeStream()
                        && !StreamSettings.isListing(command)
                        && pipeline.references(command.database()).isEmpty();
                yield plain ? underPermit(cluster, cursors, command, Relay::soleReader) : null;
            }
            case "insert", "update", "delete", "findAndModify" ->
                underPermit(
                        cluster,
                        cursors,
                        command,
                        (write, map) -> cluster.retries().mayPredateMove(write, map)
                                ? null
                                : WritePlanner.soleShard(write, map));
            case "getMore" -> {
                ShardSource source = cursors.peek(command);
                yield source == null
                        ? null
                        : new Relay(
                                cluster,
                                cursors,
                                source.remote().shard(),
                                source.lane(),
                                source.toShard(command),
                                null,
                                cursors.checkOut(command));
            }
            default -> null;
        };
    }

    private interface Targeting {
        @Nullable
        String soleShard(Command command, ShardMap map);
    }

    private static @Nullable Relay underPermit(Cluster cluster, Cursors cursors, Command command, Targeting targeting) {
        Permit permit = cluster.permits().tryEnter(Scope.of(command.namespace()), false);
        if (permit == null) {
            return null;
        }
        Relay relay = null;
        try {
            ShardMap map = permit.map();
            command.caller().trace().plannedWith(map.version());
            if (command.onlyReads()) {
                permit.noteOnlyReads();
            }
            // Only a valid client's database ever gets a home.
            String shard = map.homeOf(command.database()) == null ? null : targeting.soleShard(command, map);
            if (shard != null && cluster.dispatcher().isReady(shard, command, map.version())) {
                relay = new Relay(
                        cluster, cursors, shard, Lane.REQUEST, command.plannedWith(map.version()), permit, null);
            }
            return relay;
        } finally {
            if (relay == null) {
                permit.release();
            }
        }
    }

    private static @Nullable String soleReader(Command command, ShardMap map) {
        if (Operation.needsSnapshotTime(command.body().doc("readConcern")) || Settled.concerns(command, map)) {
            return null;
        }
        List<String> shards = ReadPlanner.shardsFor(command, map);
        return shards.size() == 1 ? shards.get(0) : null;
    }

    public String shard() {
        return shard;
    }

    public Lane lane() {
        return lane;
    }

    /** What to send. */
    public Command command() {
        return command;
    }

    /** Ends the relay if the reply can go to the client as it is once patched. If not, {@link #settle} must follow. */
    public boolean accept(Doc reply) {
        Element time = ClusterClock.gossipIn(reply);
        if (time == null
                || !Replies.isClean(reply)
                || (mapVersion() != 0 && !cluster.leases().allows(shard, mapVersion()))) {
            return false;
        }
        reply.buffer().putLong(time.valueOffset(), cluster.clock().now());
        end(reply);
        return true;
    }

    /** Ends the relay with a reply, in memory of its own, that needs more than a patch. The future never fails. */
    public CompletableFuture<Doc> settle(Doc reply) {
        CompletableFuture<Doc> last = mapVersion() == 0
                ? completedFuture(reply)
                : cluster.dispatcher().settle(shard, command, lane, mapVersion(), reply);
        Permit held = permit;
        return last.thenCompose(settled -> held == null
                        ? completedFuture(settled)
                        : PastStrays.settle(cluster, held, shard, command, settled))
                .exceptionally(Replies::of)
                .thenApply(this::end)
                .exceptionally(Replies::of)
                .thenApply(ended -> Router.finish(cluster.clock(), command, ended));
    }

    /** Zero if no change of the map could make the reply wrong. */
    private long mapVersion() {
        return permit != null ? permit.map().version() : requireNonNull(cursor).mapVersion();
    }

    private Doc end(Doc reply) {
        try {
            return cursor == null ? cursors.adopt(shard, command, reply) : cursors.checkIn(cursor, reply);
        } finally {
            // Only now, so that a move finds either the permit or the cursor.
            if (permit != null) {
                permit.release();
            }
        }
    }
}
