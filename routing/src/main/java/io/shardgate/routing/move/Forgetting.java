package io.shardgate.routing.move;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.FenceRecord;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.shardmap.Departures;
import io.shardgate.shardmap.Move;
import java.util.Comparator;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;
import org.bson.BsonTimestamp;

/** Takes finished moves out of the map once no retry, snapshot or stream can reach back to them. */
final class Forgetting {
    private Forgetting() {}

    static void run(Cluster cluster) {
        List<Move> old = cluster.maps().current().moves().all().stream()
                .filter(move -> move.isDone() && !cluster.retries().isRecent(move.endedAt()))
                .sorted(Comparator.comparing(Move::endedAt, Long::compareUnsigned))
                .toList();
        List<Move> forgotten = Stream.concat(
                        old.stream().filter(move -> !move.copies()),
                        old.stream().filter(Move::copies).takeWhile(move -> isOutOfReach(cluster, move)))
                .toList();
        if (!forgotten.isEmpty()) {
            cluster.maps().update(map -> map.withMoves(map.moves().without(Set.copyOf(forgotten)::contains)));
        }
    }

    /** A stream needs every shard, so it is enough that one has lost its history. */
    private static boolean isOutOfReach(Cluster cluster, Move move) {
        Departures departures = cluster.maps().current().departures();
        return Stream.of(move.donor(), move.recipient())
                .anyMatch(shard -> departures.hasLost(shard, move.endedAt())
                        || (cluster.leases().isLive(shard) && oplogStartsAfter(cluster, shard, move.endedAt())));
    }

    private static boolean oplogStartsAfter(Cluster cluster, String shard, long time) {
        Doc stage = Doc.of("$changeStream", Doc.of("startAtOperationTime", new BsonTimestamp(time)));
        // A collection that is written every second, so the first batch is never far.
        Command open = Records.command(Doc.of(
                "aggregate", FenceRecord.COLLECTION, "pipeline", List.of(stage), "cursor", Doc.of("batchSize", 1)));
        Doc reply = Async.await(cluster.background().send(shard, open));
        if (Replies.isOk(reply)) {
            RemoteCursor.of(shard, reply, open).kill(cluster.shards());
        }
        return ErrorCode.CHANGE_STREAM_HISTORY_LOST.isIn(reply);
    }
}
