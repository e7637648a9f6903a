package io.shardgate.routing.read;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.cursor.SortOrder;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.plan.Planner;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.List;
import java.util.Set;

/** Finds the shards that a find, count, distinct or aggregate needs. */
public final class ReadPlanner {
    private ReadPlanner() {}

    /** Throws if no set of shards can answer exactly. */
    public static List<String> shardsFor(Command command, ShardMap map) {
        Doc body = command.body();
        if (command.name().equals("aggregate")) {
            return shardsForAggregate(command, map);
        }
        ShardedCollection collection = map.collection(command.namespace());
        if (collection == null) {
            return List.of(Cluster.homeOf(map, command.database()));
        }
        if (body.doc("projection").has(SortOrder.KEY_FIELD)) {
            throw ErrorCode.BAD_VALUE.error("a projection on a sharded collection cannot name " + SortOrder.KEY_FIELD);
        }
        return target(collection, body.doc(command.name().equals("find") ? "filter" : "query"), body);
    }

    private static List<String> shardsForAggregate(Command command, ShardMap map) {
        Pipeline pipeline = Pipeline.of(command);
        Set<Namespace> references = pipeline.references(command.database());
        Pipeline.checkLocal(references, map, command.database(), "an aggregation");
        ShardedCollection collection = command.subject().isString() ? map.collection(command.namespace()) : null;
        if (collection == null) {
            return List.of(Cluster.homeOf(map, command.database()));
        }
        if (!references.isEmpty()) {
            throw CommandException.unsupported(
                    "an aggregation on a sharded collection that uses other collections", "query them separately");
        }
        if (!pipeline.stages().isEmpty()
                && Set.of("$collStats", "$indexStats", "$planCacheStats")
                        .contains(Pipeline.operator(pipeline.stages().get(0)).name())) {
            throw CommandException.unsupported("statistics of a sharded collection", "ask each shard");
        }
        return target(collection, pipeline.leadingFilter(), command.body());
    }

    private static List<String> target(ShardedCollection collection, Doc filter, Doc body) {
        return Planner.target(collection, filter, body.doc("collation"), body.doc("let"))
                .shards();
    }
}
