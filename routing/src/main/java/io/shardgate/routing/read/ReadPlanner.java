package io.shardgate.routing.read;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.cursor.MergeSource;
import io.shardgate.routing.cursor.SortOrder;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.plan.Planner;
import io.shardgate.routing.plan.Target;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.List;
import java.util.Set;

/** Finds the shards that a find, count, distinct or aggregate needs. */
public final class ReadPlanner {
    private ReadPlanner() {}

    /** The shards that the command needs; none if it needs the router's work even on one. Throws if it cannot be run. */
    public static List<String> shardsFor(Command command, ShardMap map) {
        boolean named = command.subject().isString() || !command.name().equals("aggregate");
        if (named && map.views().contains(command.namespace())) {
            return List.of();
        }
        ShardedCollection collection = named ? map.collection(command.namespace()) : null;
        String home = Cluster.homeOf(map, command.database());
        if (!command.name().equals("aggregate")) {
            if (collection == null) {
                return List.of(home);
            }
            return MergeSource.allowsPartial(command)
                    ? List.of()
                    : target(collection, command).shards();
        }
        Pipeline pipeline = Pipeline.of(command);
        Set<Namespace> references = pipeline.references(command.database());
        if (collection == null) {
            return references.stream().allMatch(each -> isLocal(each, command.database(), map))
                    ? List.of(home)
                    : List.of();
        }
        return !references.isEmpty()
                        || pipeline.isStatistics()
                        || command.body().flag("explain")
                ? List.of()
                : target(collection, command).shards();
    }

    /** Whether the database's home shard has all of that collection or view. */
    public static boolean isLocal(Namespace reference, String database, ShardMap map) {
        Names.checkDatabase(reference.database());
        return reference.database().equals(database)
                && map.collection(reference) == null
                && !map.views().contains(reference);
    }

    public static Target target(ShardedCollection collection, Command command) {
        Doc body = command.body();
        if (body.doc("projection").has(SortOrder.KEY_FIELD)) {
            throw ErrorCode.BAD_VALUE.error("a projection on a sharded collection cannot name " + SortOrder.KEY_FIELD);
        }
        Doc filter = switch (command.name()) {
            case "find" -> body.doc("filter");
            case "aggregate" -> Pipeline.of(command).leadingFilter();
            default -> body.doc("query");
        };
        return Planner.target(collection, filter, body.doc("collation"), body.doc("let"))
                .noteIn(command.caller().trace());
    }
}
