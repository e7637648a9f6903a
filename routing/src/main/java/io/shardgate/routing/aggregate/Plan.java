package io.shardgate.routing.aggregate;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.cursor.Window;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.plan.Filters;
import io.shardgate.routing.plan.Planner;
import io.shardgate.routing.plan.Target;
import io.shardgate.routing.read.Pipeline;
import io.shardgate.routing.read.ReadPlanner;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.List;
import java.util.Set;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * How a resolved query begins: on the shards of its collection.
 *
 * @param target null for an unsharded collection
 */
record Plan(@Nullable Target target, List<String> shards, SplitPipeline split) {
    static Plan of(Query query, Command command, ShardMap map) {
        String database = command.database();
        List<Doc> stages = query.stages();
        stages.forEach(stage -> check(stage, database, map));
        String home = Cluster.homeOf(map, database);
        ShardedCollection collection = query.source() == null ? null : map.collection(query.source());
        Pipeline pipeline = new Pipeline(stages);
        Target target = collection == null
                ? null
                : Planner.target(
                                collection,
                                pipeline.leadingFilter(),
                                query.collation(),
                                command.body().doc("let"))
                        .noteIn(command.caller().trace());
        List<String> shards = target == null ? List.of(home) : target.shards();

        SplitPipeline split;
        if (shards.size() > 1 || (target != null && pipeline.isStatistics())) {
            split = SplitPipeline.of(stages);
        } else {
            boolean atHome = shards.contains(home);
            int cut = prefix(
                    stages,
                    stage -> atHome
                            ? isLocal(stage, database, map)
                            : references(stage, database).isEmpty());
            split = new SplitPipeline(stages.subList(0, cut), null, Window.ALL, stages.subList(cut, stages.size()));
        }
        if (split.rest().stream()
                .anyMatch(stage -> references(stage, database).isEmpty() && Filters.uses(stage, "$meta"))) {
            throw CommandException.unsupported(
                    "$meta after the point where the shards' results are merged",
                    "copy the value into a field with an earlier $set");
        }
        return new Plan(target, shards, split);
    }

    /** How many stages from the start pass the test. */
    static int prefix(List<Doc> stages, Predicate<Doc> test) {
        return (int) stages.stream().takeWhile(test).count();
    }

    static Set<Namespace> references(Doc stage, String database) {
        return new Pipeline(List.of(stage)).references(database);
    }

    /** Whether the database's home shard has all that the stage uses. */
    static boolean isLocal(Doc stage, String database, ShardMap map) {
        return references(stage, database).stream().allMatch(each -> ReadPlanner.isLocal(each, database, map));
    }

    /** The collection that a last stage writes to; null if it is of another kind. */
    static @Nullable Namespace output(Doc stage, String database) {
        return stage.has("$out") || stage.has("$merge")
                ? references(stage, database).stream().findFirst().orElse(null)
                : null;
    }

    /** A union is checked when its own pipeline is planned. */
    private static void check(Doc stage, String database, ShardMap map) {
        Namespace output = output(stage, database);
        for (Namespace each : references(stage, database)) {
            if (output == null && !each.database().equals(database)) {
                Names.checkDatabase(each.database());
                throw CommandException.unsupported(
                        "an aggregation that reads another database", "keep its collections in one database");
            }
            if (!ReadPlanner.isLocal(each, each.database(), map) && !stage.has("$unionWith")) {
                throw CommandException.unsupported(
                        Pipeline.operator(stage).name() + " that uses the sharded collection or view " + each,
                        output == null
                                ? "start the pipeline from it, or query it separately"
                                : "write to an unsharded collection");
            }
        }
    }
}
