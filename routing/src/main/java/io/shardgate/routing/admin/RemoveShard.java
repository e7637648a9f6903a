package io.shardgate.routing.admin;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.routing.transaction.Sessions;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Moves;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Executor;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The removeShard and stopShardDraining commands. The balancer moves the ranges; each call tells what is left. Methods block. */
public final class RemoveShard {
    private static final Logger LOG = LoggerFactory.getLogger(RemoveShard.class);
    private static final String WINDOW = "retryWindowSeconds";

    /** Open streams get at least this long to read past the shard's last event. */
    private static final long SHORTEST_WAIT_SECONDS = 3;

    private static final String DATABASE_ADVICE =
            "a database's home never changes: copy each of dbsToMove to a database"
                    + " with another name, then drop it; or keep the shard with stopShardDraining";

    private final Cluster cluster;
    private final Executor background;

    public RemoveShard(Cluster cluster, Executor background) {
        this.cluster = cluster;
        this.background = background;
    }

    public Doc run(Command command) {
        String shard = command.subject().asString();
        long window = windowOf(command);
        if (!cluster.maps().refresh().departures().isDraining(shard)) {
            return start(shard);
        }
        noteIfEmptied(shard);
        ShardMap map = cluster.maps().current();
        ShardAdmin.checkExists(map, shard);
        List<String> databases = databasesInUse(map, shard);
        long emptiedAt = map.departures().emptiedAt(shard);
        if (!databases.isEmpty()) {
            return ongoing(map, shard, databases, DATABASE_ADVICE);
        }
        if (emptiedAt == 0 || Completion.holdsRanges(map, shard)) {
            return ongoing(map, shard, databases, rangeAdvice(map, shard));
        }
        Optional<Namespace> stranded = strandedOn(map, shard);
        if (stranded.isPresent()) {
            String note = "it has documents in " + stranded.get() + " that the map does not place there;"
                    + " on its replica set, save those that you need and delete them all";
            return ongoing(map, shard, databases, note);
        }
        if (secondsLeft(emptiedAt, window) > 0) {
            return waiting(map, shard, window, "the shard is empty, but retried writes may still ask it what they did");
        }
        Completion completion = new Completion(cluster, background, shard, emptiedAt);
        if (completion.hasHadEvents(map)) {
            String why = "the shard may have been written to since it was emptied, so the wait starts again";
            return waiting(startWait(shard, emptiedAt), shard, window, why);
        }
        String obstacle = completion.attempt();
        if (obstacle != null) {
            return ongoing(cluster.maps().current(), shard, databases, obstacle + "; run removeShard again");
        }
        LOG.info("Removed shard {}", shard);
        boolean tidy = Leftovers.clearRemoved(cluster, map, shard);
        return reply(
                "completed",
                "the shard has been removed",
                shard,
                tidy
                        ? null
                        : "the replica set may still have empty copies of sharded collections, and the database "
                                + Names.ROUTER_DATABASE);
    }

    /** The shard is asked first, so that an error leaves the map as it was. */
    private Doc start(String shard) {
        List<String> databases = databasesInUse(withDrain(cluster.maps().current(), shard), shard);
        cluster.maps().update(newest -> withDrain(newest, shard));
        LOG.info("Draining shard {}", shard);
        return reply("started", "the shard has begun to drain", shard, databases.isEmpty() ? null : DATABASE_ADVICE)
                .with("dbsToMove", databases);
    }

    /** Ranges that have left the shard stay where they are. */
    public Doc stop(Command command) {
        String shard = command.subject().asString();
        cluster.maps().update(map -> {
            ShardAdmin.checkExists(map, shard);
            return map.withDepartures(map.departures().withoutDrain(shard));
        });
        return Replies.OK;
    }

    /** Starts the wait of each shard that has become empty, so that it does not depend on when an operator asks. */
    public void noteEmptied() {
        cluster.maps().current().departures().draining().keySet().forEach(this::noteIfEmptied);
    }

    private void noteIfEmptied(String shard) {
        ShardMap map = cluster.maps().current();
        if (map.departures().isDraining(shard)
                && map.departures().emptiedAt(shard) == 0
                && !Completion.holdsRanges(map, shard)
                && databasesInUse(map, shard).isEmpty()) {
            startWait(shard, 0);
        }
    }

    /** Every shard passes the time, so that no stream which starts afterwards gets an earlier token. */
    private ShardMap startWait(String shard, long replaced) {
        List<String> all = cluster.maps().current().shardNames();
        long time = Async.await(cluster.nudger().present(all)) + 1;
        Async.await(Async.all(all, each -> cluster.nudger().reach(each, time)));
        return cluster.maps()
                .update(map ->
                        map.departures().isDraining(shard) && map.departures().emptiedAt(shard) == replaced
                                ? map.withDepartures(map.departures().withDrain(shard, time))
                                : map);
    }

    private static ShardMap withDrain(ShardMap map, String shard) {
        ShardAdmin.checkExists(map, shard);
        if (map.departures().isDraining(shard)) {
            return map;
        }
        if (ShardAdmin.staying(map).equals(List.of(shard))) {
            throw ErrorCode.ILLEGAL_OPERATION.error("shard " + shard + " cannot be removed, as no other would be left");
        }
        // Without notes nothing proves that it has had no more events.
        Dialect.of(map, shard).require(shard, Dialect.Feature.NUDGES);
        Moves moves = map.moves();
        for (Move move : map.moves().unfinished()) {
            if (move.phase() == Move.Phase.COPYING && move.recipient().equals(shard)) {
                moves = moves.with(move.in(Move.Phase.UNDOING, move.router(), map.version() + 1));
            }
        }
        return map.withMoves(moves).withDepartures(map.departures().withDrain(shard, 0));
    }

    private static long windowOf(Command command) {
        long longest = Sessions.TIMEOUT.toSeconds();
        Element given = command.body().get(WINDOW);
        if (given == null) {
            return longest;
        }
        double seconds = given.isNumber() ? given.asDouble() : -1;
        if (seconds < 0 || seconds > longest || seconds != Math.rint(seconds)) {
            throw ErrorCode.BAD_VALUE.error(WINDOW + " must be a whole number from 0 to " + longest);
        }
        return Math.max(SHORTEST_WAIT_SECONDS, (long) seconds);
    }

    private long secondsLeft(long emptiedAt, long window) {
        return (emptiedAt >>> 32) + window - cluster.scheduler().wallTime().getEpochSecond();
    }

    private List<String> databasesInUse(ShardMap map, String shard) {
        return Completion.homedOn(map, shard).stream()
                .filter(database -> Completion.isInUse(cluster, map, shard, database))
                .toList();
    }

    /** Documents that were written to the replica set directly would be lost with it, and nobody would be told. */
    private Optional<Namespace> strandedOn(ShardMap map, String shard) {
        return Databases.namesOn(cluster.background(), shard).stream()
                .filter(database -> !shard.equals(map.homeOf(database)))
                .flatMap(database -> Databases.collectionsOn(cluster.background(), shard, database).stream())
                .filter(namespace -> !Definition.isEmpty(cluster, shard, namespace))
                .findFirst();
    }

    private static String rangeAdvice(ShardMap map, String shard) {
        return map.collectionsIn(Scope.CLUSTER).stream()
                .filter(collection -> collection.ranges().shards().contains(shard))
                .findFirst()
                .map(collection -> "ranges of " + collection.namespace()
                        + " have yet to leave it; if they stay, moveRange on one tells why")
                .orElse("its last moves have yet to be cleaned up, which older cursors may hold up");
    }

    private Doc waiting(ShardMap map, String shard, long window, String why) {
        long left = Math.max(0, secondsLeft(map.departures().emptiedAt(shard), window));
        String note = why + "; run removeShard again in " + left + " s, or shorten the wait with " + WINDOW;
        return ongoing(map, shard, List.of(), note).with("waitSeconds", left);
    }

    private static Doc ongoing(ShardMap map, String shard, List<String> databases, String note) {
        long ranges = map.collections().values().stream()
                .flatMap(collection -> collection.ranges().all().stream())
                .filter(range -> range.shard().equals(shard))
                .count();
        Doc remaining = Doc.of("chunks", ranges, "dbs", (long) databases.size(), "jumboChunks", 0L);
        return reply("ongoing", "the shard is draining", shard, note)
                .plus(Doc.of("remaining", remaining, "dbsToMove", databases));
    }

    private static Doc reply(String state, String message, String shard, @Nullable String note) {
        return Replies.ok(Doc.of("msg", message, "state", state, "shard", shard, "note", note));
    }
}
