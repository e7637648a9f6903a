package io.shardgate.routing.report;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.cursor.ListSource;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.read.Literals;
import io.shardgate.routing.read.Pipeline;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;

/** Aggregations whose first stage reports on the cluster. The router gathers its documents, and a shard runs the rest. */
public record ClusterAggregations(Cluster cluster, Cursors cursors, Activity activity) {
    private static final Set<String> SOURCES = Set.of("$currentOp", "$listLocalSessions", "$shardedDataDistribution");

    public static boolean answers(Command command) {
        if (!command.name().equals("aggregate") || command.isInTransaction()) {
            return false;
        }
        List<Doc> stages = Pipeline.of(command).stages();
        String first = stages.isEmpty() ? "" : Pipeline.operator(stages.get(0)).name();
        return SOURCES.contains(first)
                || (first.equals("$documents") && command.database().equals("admin"));
    }

    public CompletableFuture<Doc> run(Command command) {
        List<Doc> stages = Pipeline.of(command).stages();
        Element source = Pipeline.operator(stages.get(0));
        List<Doc> rest = stages.subList(1, stages.size());
        check(command, source, rest);
        String shard = Literals.shardFor(cluster.maps().current());
        if (source.isNamed("$documents")) {
            return cluster.background()
                    .send(shard, Activity.onPrimary(command))
                    .thenApply(reply -> cursors.adopt(shard, command, reply));
        }
        // Filtering on the shards keeps a busy cluster's operations within the size of one command.
        List<Doc> filters = rest.stream()
                .takeWhile(stage -> source.isNamed("$currentOp") && stage.has("$match"))
                .toList();
        List<Doc> later = rest.subList(filters.size(), rest.size());
        CompletableFuture<List<Doc>> gathered = switch (source.name()) {
            case "$currentOp" -> activity.operations(command, source.asDoc(), filters);
            case "$listLocalSessions" -> activity.sessions(command, stages.get(0));
            default -> new Distribution(cluster, command).read();
        };
        return gathered.thenCompose(found -> later.isEmpty()
                        ? completedFuture(found)
                        : Literals.query(
                                cluster.background(),
                                shard,
                                found,
                                later,
                                command.body().only("collation", "let", "maxTimeMS")))
                .thenApply(results ->
                        ListSource.reply(cursors, command, command.database() + ".$cmd.aggregate", results, Doc.EMPTY));
    }

    private static void check(Command command, Element source, List<Doc> rest) {
        boolean onAdmin = command.database().equals("admin");
        if (!command.subject().isNumber() || !(onAdmin || source.isNamed("$listLocalSessions"))) {
            throw ErrorCode.INVALID_NAMESPACE.error(source.name() + " needs {aggregate: 1} on the admin database");
        }
        if (!onAdmin) {
            Names.checkDatabase(command.database());
        }
        if (command.body().flag("explain")
                || !new Pipeline(rest).references(command.database()).isEmpty()) {
            throw CommandException.unsupported(
                    source.name() + " with explain or with other collections", "run it by itself");
        }
    }
}
