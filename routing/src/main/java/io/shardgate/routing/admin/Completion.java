package io.shardgate.routing.admin;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.Changes;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.routing.stream.ShardToken;
import io.shardgate.shardmap.Change;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.function.UnaryOperator;
import org.bson.BsonTimestamp;
import org.jspecify.annotations.Nullable;

/**
 * Takes an emptied shard out of the map: first its dropped databases, each under a pause of its own, then the shard, under a
 * pause of the work that needs every shard. A pause gives way rather than last, and undoing one takes no work. Methods block.
 */
final class Completion {
    private static final Duration OLDER_WORK = Duration.ofMillis(400);
    private static final Duration LONGEST_PAUSE = Duration.ofMillis(750);
    private static final Duration BREATH = Duration.ofMillis(600);
    private static final int TRIES = 3;

    private final Cluster cluster;
    private final Executor background;
    private final String shard;
    private final long emptiedAt;

    /** The shard has shown no event from when it was emptied up to this time. */
    private volatile long quietUntil;

    Completion(Cluster cluster, Executor background, String shard, long emptiedAt) {
        this.cluster = cluster;
        this.background = background;
        this.shard = shard;
        this.emptiedAt = emptiedAt;
        this.quietUntil = emptiedAt;
    }

    /** Whether the shard owns a range, or has a part in a move. A move ends only after the cursors that needed it. */
    static boolean holdsRanges(ShardMap map, String shard) {
        return map.collections().values().stream()
                        .anyMatch(collection -> collection.ranges().shards().contains(shard))
                || map.moves().unfinished().stream()
                        .anyMatch(move ->
                                move.donor().equals(shard) || move.recipient().equals(shard));
    }

    static List<String> homedOn(ShardMap map, String shard) {
        return map.homes().keySet().stream()
                .filter(database -> shard.equals(map.homeOf(database)))
                .sorted()
                .toList();
    }

    static boolean isInUse(Cluster cluster, ShardMap map, String home, String database) {
        return !map.collectionsIn(Scope.ofDatabase(database)).isEmpty()
                || !Definition.listAll(cluster, home, database, Doc.EMPTY).isEmpty();
    }

    /** Whether the shard has had, or may have had, an event for some client's stream since it was emptied. */
    boolean hasHadEvents(ShardMap map) {
        long until = Async.await(cluster.nudger().present(List.of(shard))) + 1;
        Async.await(cluster.nudger().reach(shard, until));
        Doc homed = Doc.of("$in", homedOn(map, shard));
        Doc write = Doc.of(
                "operationType", Doc.of("$in", List.of("insert", "update", "replace", "delete")),
                "ns.db", Doc.of("$ne", Names.ROUTER_DATABASE));
        List<Doc> pipeline = List.of(
                Doc.of(
                        "$changeStream",
                        Doc.of(
                                "allChangesForCluster",
                                true,
                                "showExpandedEvents",
                                true,
                                "startAtOperationTime",
                                new BsonTimestamp(quietUntil))),
                Doc.of("$match", Doc.of("$or", List.of(write, Doc.of("ns.db", homed)))),
                Doc.of("$project", Doc.of("_id", 1)));
        Command open = Command.admin(Doc.of("aggregate", 1, "pipeline", pipeline, "cursor", Doc.of("batchSize", 1)));
        Deadline deadline = cluster.scheduler().after(Duration.ofMinutes(5));
        Doc reply = Async.await(cluster.background().send(shard, open));
        while (!ErrorCode.CHANGE_STREAM_HISTORY_LOST.isIn(reply)) {
            RemoteCursor cursor = RemoteCursor.of(shard, Replies.check(reply), open);
            boolean found = !Replies.batch(reply).isEmpty();
            long reached = ShardToken.of(reply.doc("cursor").doc("postBatchResumeToken"))
                    .time();
            if (found || !ClusterClock.isBefore(reached, until)) {
                cursor.kill(cluster.shards());
                quietUntil = found ? quietUntil : until;
                return found;
            }
            if (deadline.hasPassed()) {
                cursor.kill(cluster.shards());
                throw ErrorCode.EXCEEDED_TIME_LIMIT.error("reading the oplog of shard " + shard + " took too long");
            }
            reply = Async.await(
                    cluster.background().send(shard, cursor.getMore(Doc.of("batchSize", 1, "maxTimeMS", 20))));
        }
        return true;
    }

    /** Gives what was in the way; null once the shard is removed. */
    @Nullable
    String attempt() {
        for (int tries = 1; ; tries++) {
            ShardMap map = cluster.maps().refresh();
            if (!cluster.leases().responsiveShards().containsAll(map.shardNames())) {
                return "a shard does not answer promptly";
            }
            List<String> recording = map.shardNames().stream()
                    .filter(name -> Dialect.of(map, name).has(Dialect.Feature.ROUTER_RECORDS))
                    .toList();
            if (Async.await(cluster.recovery().involves(shard, recording))) {
                return "a commit across shards that involves it has not finished";
            }
            try {
                homedOn(map, shard).forEach(this::forget);
                pause(Change.Kind.REMOVE_SHARD, Scope.CLUSTER, paused -> this::withoutShard);
                return null;
            } catch (CommandException e) {
                if (ErrorCode.CONFLICTING_OPERATION_IN_PROGRESS.isIn(e.reply())
                        || (ErrorCode.LOCK_BUSY.isIn(e.reply()) && tries == TRIES)) {
                    return e.reply().string("errmsg");
                }
                if (!ErrorCode.LOCK_BUSY.isIn(e.reply())) {
                    throw e;
                }
            }
            Async.await(cluster.scheduler().sleep(BREATH));
        }
    }

    /** Streams show a database's DDL only from its home, so the shard's history goes with its first database. */
    private void forget(String database) {
        Deadline deadline = cluster.scheduler().after(LONGEST_PAUSE);
        pause(Change.Kind.FORGET_DATABASE, Scope.ofDatabase(database), paused -> {
            CompletableFuture<Boolean> used = CompletableFuture.supplyAsync(
                    () -> isInUse(cluster, paused, shard, database) || hasHadEvents(paused), background);
            Runnable cancel = cluster.scheduler()
                    .schedule(
                            deadline.remaining(),
                            () -> used.completeExceptionally(
                                    ErrorCode.LOCK_BUSY.error("the shard was slow to answer")));
            if (Async.await(used.whenComplete((done, failure) -> cancel.run()))) {
                throw usedAgain();
            }
            return map -> shard.equals(checked(map).homeOf(database))
                    ? map.withoutDatabase(database)
                            .withDepartures(map.departures().withoutHistory(shard))
                    : map;
        });
    }

    private ShardMap withoutShard(ShardMap map) {
        if (!homedOn(checked(map), shard).isEmpty()) {
            throw usedAgain();
        }
        return map.withoutShard(shard)
                .withDepartures(map.departures().withoutHistory(shard).withoutDrain(shard));
    }

    private void pause(Change.Kind kind, Scope scope, Changes.Plan work) {
        cluster.changes().run(kind, scope, new Changes.Plan() {
            @Override
            public ShardMap prepare(ShardMap map) {
                return checked(map);
            }

            @Override
            public Duration patience() {
                return OLDER_WORK;
            }

            @Override
            public UnaryOperator<ShardMap> apply(ShardMap paused) {
                return work.apply(paused);
            }
        });
    }

    private ShardMap checked(ShardMap map) {
        ShardAdmin.checkExists(map, shard);
        if (!map.departures().isDraining(shard)) {
            throw ErrorCode.INTERRUPTED.error("the draining of shard " + shard + " has been stopped");
        }
        if (map.departures().emptiedAt(shard) != emptiedAt || holdsRanges(map, shard)) {
            throw usedAgain();
        }
        return map;
    }

    private static CommandException usedAgain() {
        return ErrorCode.CONFLICTING_OPERATION_IN_PROGRESS.error("the shard has been used meanwhile");
    }
}
