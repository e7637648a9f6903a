package io.shardgate.routing.explain;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import io.shardgate.routing.aggregate.Queries;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.cursor.Scatter;
import io.shardgate.routing.cursor.Unwrap;
import io.shardgate.routing.cursor.Window;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.plan.Target;
import io.shardgate.routing.read.Pipeline;
import io.shardgate.routing.read.ReadPlanner;
import io.shardgate.routing.read.Reads;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.write.ExplainWrite;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Runs explain in the shapes that mongos gives, with the router's own reasoning under {@code targeting}. */
public final class Explain {
    private static final Set<String> READS = Set.of("find", "count", "distinct", "aggregate");
    private static final Set<String> WRITES = Set.of("update", "delete", "findAndModify", "findandmodify");

    /** The fields that belong to the explain, and not to the command inside. */
    private static final String[] OUTER = {
        "$db", "$clusterTime", "$readPreference", "lsid", "apiVersion", "apiStrict", "apiDeprecationErrors"
    };

    private final Queries queries;

    public Explain(Queries queries) {
        this.queries = queries;
    }

    /** Whether it is an explain, or an aggregate that asks for one. */
    public static boolean isAskedBy(Command command) {
        return command.name().equals("explain")
                || (command.name().equals("aggregate") && command.body().flag("explain"));
    }

    /** The command that is to be explained. */
    public static Command explained(Command command) {
        if (!command.name().equals("explain")) {
            return command.withBody(command.body().without("explain").with("cursor", Doc.EMPTY));
        }
        Command inner = Command.of(command.database(), command.subject().asDoc());
        if (!READS.contains(inner.name()) && !WRITES.contains(inner.name())) {
            throw CommandException.unsupported("explain of " + inner.name(), "run it on each shard");
        }
        if (inner.name().equals("aggregate") && Pipeline.of(inner).isChangeStream()) {
            throw CommandException.unsupported("explain of a change stream", "explain it on a shard");
        }
        return inner;
    }

    public CompletableFuture<Doc> run(Operation operation) {
        Command inner = explained(operation.command());
        ShardMap map = operation.map();
        if (WRITES.contains(inner.name())) {
            Target target = ExplainWrite.target(inner, map);
            List<String> shards = target == null ? List.of(operation.home()) : target.shards();
            Scatter scatter = new Scatter(Scatter.each(shards, shard -> inner), null, Unwrap.NOTHING, Window.ALL);
            return byPlans(
                    operation, scatter, "SHARD_WRITE", targeting(map.collection(inner.namespace()), target, scatter));
        }
        if (inner.name().equals("aggregate") || Queries.readsView(inner, map)) {
            return queries.outline(operation, inner).thenCompose(outline -> byPipelines(operation, outline));
        }
        ShardedCollection collection = map.collection(inner.namespace());
        Target target = collection == null ? null : ReadPlanner.target(collection, inner);
        List<String> shards = target == null ? List.of(operation.home()) : target.shards();
        Scatter scatter = shards.size() == 1 ? Scatter.of(shards.get(0), inner) : Reads.plan(inner, shards, map);
        String stage =
                shards.size() == 1 ? "SINGLE_SHARD" : scatter.order() == null ? "SHARD_MERGE" : "SHARD_MERGE_SORT";
        return byPlans(operation, scatter, stage, targeting(collection, target, scatter));
    }

    private static Doc targeting(@Nullable ShardedCollection collection, @Nullable Target target, Scatter scatter) {
        String why = target == null
                ? "the collection is not sharded, and lives on its database's home shard"
                : switch (target.reason()) {
                    case EXACT_KEY -> "the filter gives the whole shard key";
                    case BOUNDED -> "the filter limits the shard key to ranges that these shards own";
                    case UNBOUNDED ->
                        "the filter does not narrow the shard key's first field, so every shard with a range is asked";
                };
        return Doc.of(
                "shards",
                List.copyOf(scatter.commands().keySet()),
                "shardKey",
                collection == null ? null : collection.key().toDoc(),
                "reason",
                target == null ? "UNSHARDED" : target.reason().name(),
                "why",
                why);
    }

    private static CompletableFuture<Map<String, Doc>> ask(Operation operation, Scatter scatter) {
        Command given = operation.command();
        Command outer = given.name().equals("explain")
                ? given
                : given.withBody(Doc.of("explain", 1, "verbosity", "queryPlanner")
                        .plus(given.body().only(OUTER)));
        return Async.all(
                        scatter.commands().entrySet(),
                        each -> operation
                                .call(
                                        each.getKey(),
                                        outer.with(
                                                "explain",
                                                each.getValue().body().without(OUTER)))
                                .thenApply(reply ->
                                        Map.entry(each.getKey(), reply.without("ok", "$clusterTime", "operationTime"))))
                .thenApply(replies -> {
                    Map<String, Doc> byShard = new LinkedHashMap<>();
                    replies.forEach(each -> byShard.put(each.getKey(), each.getValue()));
                    return byShard;
                });
    }

    private static CompletableFuture<Doc> byPlans(Operation operation, Scatter scatter, String stage, Doc targeting) {
        return ask(operation, scatter).thenApply(replies -> {
            if (replies.size() == 1 && replies.values().stream().noneMatch(reply -> reply.has("queryPlanner"))) {
                // A view on unsharded collections is explained as its pipeline.
                return Replies.ok(replies.values().iterator().next().with("targeting", targeting));
            }
            Doc plan = Doc.of("stage", stage, "shards", sections(replies, "queryPlanner"));
            return Replies.ok(Doc.of(
                    "queryPlanner", Doc.of("mongosPlannerVersion", 1, "winningPlan", plan),
                    "executionStats", statistics(replies, stage, scatter.window()),
                    "targeting", targeting,
                    "command", explained(operation.command()).body()));
        });
    }

    private static List<Doc> sections(Map<String, Doc> replies, String name) {
        return replies.entrySet().stream()
                .map(each -> Doc.of("shardName", each.getKey())
                        .plus(each.getValue().only("serverInfo"))
                        .plus(each.getValue().doc(name)))
                .toList();
    }

    private static @Nullable Doc statistics(Map<String, Doc> replies, String stage, Window window) {
        if (replies.values().stream().noneMatch(reply -> reply.has("executionStats"))) {
            return null;
        }
        List<Doc> shards = sections(replies, "executionStats");
        Function<String, LongStream> values = name -> shards.stream().mapToLong(shard -> shard.number(name, 0));
        Doc totals = Doc.of(
                "nReturned",
                        Replies.count(window.count(values.apply("nReturned").sum())),
                "executionTimeMillis",
                        Replies.count(values.apply("executionTimeMillis").max().orElse(0)),
                "totalKeysExamined",
                        Replies.count(values.apply("totalKeysExamined").sum()),
                "totalDocsExamined",
                        Replies.count(values.apply("totalDocsExamined").sum()));
        return totals.with(
                "executionStages", Doc.of("stage", stage).plus(totals).with("shards", shards));
    }

    private static CompletableFuture<Doc> byPipelines(Operation operation, Queries.Outline outline) {
        Scatter scatter = outline.scatter();
        Doc targeting = targeting(outline.collection(), outline.target(), scatter);
        return ask(operation, scatter).thenApply(replies -> {
            if (outline.target() == null && outline.rest().isEmpty()) {
                return Replies.ok(replies.values().iterator().next().with("targeting", targeting));
            }
            DocBuilder shards = new DocBuilder();
            replies.forEach(shards::add);
            Window window = scatter.window();
            Doc merge = Doc.of(
                    "sorted", scatter.order() != null,
                    "skip", window.skip() == 0 ? null : window.skip(),
                    "limit", window.limit() == Window.UNLIMITED ? null : window.limit());
            Doc split = Doc.of(
                    "shardsPart",
                            Pipeline.of(scatter.commands().values().iterator().next())
                                    .stages(),
                    "mergerPart",
                            Stream.concat(Stream.of(Doc.of("$mergeCursors", merge)), outline.rest().stream())
                                    .toList());
            boolean whole = replies.size() == 1 && outline.rest().isEmpty();
            return Replies.ok(Doc.of(
                    "mergeType",
                    whole ? null : outline.rest().isEmpty() ? "mongos" : "primaryShard",
                    "splitPipeline",
                    whole ? Element.NULL : split,
                    "shards",
                    shards.build(),
                    "targeting",
                    targeting));
        });
    }
}
