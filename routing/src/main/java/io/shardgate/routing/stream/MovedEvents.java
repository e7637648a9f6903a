package io.shardgate.routing.stream;

import io.shardgate.bson.Doc;
import io.shardgate.routing.plan.RangeTest;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.transaction.SessionPool;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.bson.BsonTimestamp;

/** Hides what moves do to documents that their shard does not own. */
final class MovedEvents {
    private MovedEvents() {}

    /** The moves that may have left events on the shard from that time on. */
    static List<Move> on(String shard, Scope scope, ShardMap map, long since) {
        return map.moves().in(scope).stream()
                .filter(move -> move.copies()
                        && (move.donor().equals(shard) || move.recipient().equals(shard)))
                .filter(move -> !move.isDone() || !ClusterClock.isBefore(move.endedAt(), since))
                .toList();
    }

    /** Leaves out the copying and the clean-up by their sessions, and a TTL index's or a key change's deletes by their keys. */
    static List<Doc> stages(List<Move> moves, String shard, ShardMap map, boolean collated) {
        if (moves.isEmpty()) {
            return List.of();
        }
        List<Doc> strays = moves.stream()
                .map(move -> isStray(move, shard, map, collated))
                .flatMap(Optional::stream)
                .toList();
        Doc byKey = Doc.of(
                "$or",
                List.of(
                        Doc.of("operationType", Doc.of("$nin", List.of("update", "replace", "delete"))),
                        Doc.of("$expr", Doc.of("$not", List.of(Doc.of("$or", strays))))));
        return List.of(Doc.of("$match", SessionPool.NOT_OF_A_MOVE.plus(strays.isEmpty() ? Doc.EMPTY : byKey)));
    }

    private static Optional<Doc> isStray(Move move, String shard, ShardMap map, boolean collated) {
        boolean inId = move.key().isInId();
        boolean isDonor = move.donor().equals(shard);
        boolean hasImages = map.keyPeriods(Scope.of(move.namespace())).stream()
                .anyMatch(period -> period.key().equals(move.key()));
        if ((isDonor && !move.hasSwitched()) || !(inId || hasImages)) {
            return Optional.empty();
        }
        long after = isDonor ? move.switchedAt() : move.startedAt();
        long until = !isDonor && move.hasSwitched() ? move.switchedAt() : move.endedAt();
        String document = inId ? "$documentKey" : "$" + StreamRequest.PRE_IMAGE;
        List<Object> tests = new ArrayList<>(List.of(Doc.of("$gt", List.of("$clusterTime", new BsonTimestamp(after)))));
        if (until != 0) {
            tests.add(Doc.of("$lte", List.of("$clusterTime", new BsonTimestamp(until))));
        }
        tests.addAll(List.of(DocumentKey.isAbout(move.namespace()), document, RangeTest.of(move, document, collated)));
        return Optional.of(Doc.of("$and", tests));
    }
}
