package io.shardgate.routing.read;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.plan.RangeTest;
import io.shardgate.routing.shard.Sender;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Keeps commands from the documents that a shard holds for a move and does not own. A filter that needs one shard alone
 * allows only keys of that shard, so it can go as it is.
 */
public final class Strays {
    private Strays() {}

    /** For find, count, distinct and aggregate. */
    public static Sender hiding(Sender sender, ShardMap map) {
        return map.moves().unfinished().isEmpty()
                ? sender
                : (shard, read) ->
                        sender.send(shard, read.name().equals("getMore") ? read : hideFrom(read, map, shard));
    }

    private static Command hideFrom(Command read, ShardMap map, String shard) {
        Doc body = read.body();
        Doc owned = read.subject().isString() ? condition(map, read.namespace(), shard, body.doc("collation")) : null;
        if (owned == null) {
            return read;
        }
        if (read.name().equals("aggregate")) {
            Pipeline pipeline = Pipeline.of(read);
            return pipeline.isStatistics() ? read : read.with("pipeline", narrow(pipeline.stages(), owned));
        }
        String field = read.name().equals("find") ? "filter" : "query";
        return read.with(field, narrow(body.doc(field), owned));
    }

    /** For a statement that updates or deletes on several shards. */
    public static Doc hideFrom(Doc statement, Namespace namespace, ShardMap map, String shard) {
        Doc owned = condition(map, namespace, shard, statement.doc("collation"));
        return owned == null ? statement : statement.with("q", narrow(statement.doc("q"), owned));
    }

    private static @Nullable Doc condition(ShardMap map, Namespace namespace, String shard, Doc collation) {
        List<Move> moves = map.moves().of(namespace).straysOn(shard);
        ShardedCollection collection = map.collection(namespace);
        if (moves.isEmpty() || collection == null) {
            return null;
        }
        boolean collated = !collection.effectiveCollation(collation).isEmpty();
        return Doc.of(
                "$not",
                List.of(Doc.of(
                        "$or",
                        moves.stream()
                                .map(move -> RangeTest.of(move, "$$CURRENT", collated))
                                .toList())));
    }

    /** Beside the filter's own clauses, since some operators must stay at the top. */
    private static Doc narrow(Doc filter, Doc owned) {
        Element given = filter.get("$expr");
        return filter.with("$expr", given == null ? owned : Doc.of("$and", List.of(owned, given)));
    }

    private static List<Doc> narrow(List<Doc> stages, Doc owned) {
        List<Doc> result = new ArrayList<>(stages);
        Doc first = stages.isEmpty() ? Doc.EMPTY : stages.get(0);
        if (first.has("$match")) {
            result.set(0, first.with("$match", narrow(first.doc("$match"), owned)));
        } else if (first.has("$geoNear")) {
            Doc options = first.doc("$geoNear");
            result.set(0, first.with("$geoNear", options.with("query", narrow(options.doc("query"), owned))));
        } else {
            result.add(0, Doc.of("$match", Doc.of("$expr", owned)));
        }
        return result;
    }
}
