package io.shardgate.routing.aggregate;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Caller;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.cursor.MergeSource;
import io.shardgate.routing.cursor.Scatter;
import io.shardgate.routing.cursor.TimeLimit;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.read.Literals;
import io.shardgate.routing.read.Pipeline;
import io.shardgate.routing.read.Present;
import io.shardgate.routing.read.Reads;
import io.shardgate.routing.read.Strays;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Sender;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import java.util.function.Supplier;
import java.util.stream.Stream;

/** One aggregation, from its shards to the cursor of its last step. Every step but the last runs to its end first. */
final class Run {
    /** The client's options that the home shard's part needs too. */
    private static final String[] SHARED = {"let", "allowDiskUse", "comment"};

    private static final String[] OF_WRITES = {"writeConcern", "bypassDocumentValidation"};

    private final Operation operation;
    private final Command command;
    private final Spools spools;
    private final TimeLimit limit;
    private final Present present;
    private final String database;

    /** Reaches the router's own collections, outside the client's session. */
    private final Sender own;

    /** {@code command} is an aggregate, with any snapshot fixed. */
    Run(Operation operation, Command command, Spools spools, TimeLimit limit) {
        Cluster cluster = operation.cluster();
        Caller account = command.caller().withoutUser();
        this.operation = operation;
        this.present = new Present(cluster);
        this.command = present.pin(command);
        this.spools = spools;
        this.limit = limit;
        this.database = command.database();
        this.own = (shard, sent) -> cluster.dispatcher()
                .send(shard, sent.by(account), Lane.REQUEST, operation.map().version());
    }

    CompletableFuture<MergeSource> open(Query query, boolean outermost) {
        return query.resolve(operation).thenCompose(resolved -> {
            Query pinned = new Query(resolved.source(), present.pin(resolved.stages()), resolved.collation());
            Plan plan = Plan.of(pinned, command, operation.map());
            List<Doc> rest = plan.split().rest();
            return scatter(pinned, plan, outermost)
                    .thenCompose(scatter ->
                            MergeSource.open(operation, Strays.hiding(operation, operation.map()), scatter, limit))
                    .thenCompose(source ->
                            rest.isEmpty() ? completedFuture(source) : goOn(source, rest, pinned.collation()));
        });
    }

    CompletableFuture<Scatter> scatter(Query query, Plan plan, boolean outermost) {
        SplitPipeline split = plan.split();
        Doc body = outermost ? command.body() : command.body().without("hint", "collectionUUID");
        Doc cursor = body.doc("cursor");
        boolean last = outermost && split.rest().isEmpty();
        Long wanted = last && cursor.has("batchSize") ? Reads.size(cursor, "batchSize") : null;
        Doc options = (last ? body : body.without(OF_WRITES))
                .with(
                        "aggregate",
                        query.source() == null ? (Object) 1 : query.source().collection())
                .with("collation", query.collation())
                .with("cursor", cursor.with("batchSize", Scatter.batchSize(wanted, split.window())));
        return Async.all(plan.shards(), shard -> stagesFor(shard, query, plan))
                .thenApply(pipelines -> new Scatter(
                        Scatter.each(
                                plan.shards(),
                                shard -> command.withBody(options.with(
                                        "pipeline", pipelines.get(plan.shards().indexOf(shard))))),
                        split.order(),
                        split.unwrap(),
                        split.window()));
    }

    private CompletableFuture<List<Doc>> stagesFor(String shard, Query query, Plan plan) {
        List<Doc> stages = new ArrayList<>(plan.split().shardStages());
        if (plan.target() != null && new Pipeline(stages).isStatistics()) {
            stages.add(1, Doc.of("$set", Doc.of("shard", Doc.of("$literal", shard))));
        } else if (plan.shards().size() > 1 && Sample.isQuick(query.stages())) {
            Command count = Command.of(
                    database, Doc.of("count", requireNonNull(query.source()).collection()));
            return operation
                    .outside()
                    .call(shard, count)
                    .thenApply(reply -> Sample.quickStages(plan.split().window().limit(), reply.number("n", 0)));
        }
        return completedFuture(stages);
    }

    /** Runs the remaining stages over all that a source gives. */
    private CompletableFuture<MergeSource> goOn(MergeSource source, List<Doc> rest, Doc collation) {
        return spool(rest, spool -> source.drain(spool::add)).thenCompose(spool -> finish(spool, rest, collation));
    }

    /** A new spool, filled, on the shard where these stages end. */
    private CompletableFuture<Spool> spool(List<Doc> rest, Function<Spool, CompletableFuture<Void>> fill) {
        Spool spool = new Spool(spools, limit.bound(own, operation.cluster().shards()), shardFor(rest));
        return closingOnFailure(spool, () -> fill.apply(spool).thenApply(done -> spool));
    }

    private CompletableFuture<MergeSource> finish(Spool spool, List<Doc> stages, Doc collation) {
        return closingOnFailure(spool, () -> {
            Doc first = stages.isEmpty() ? Doc.EMPTY : stages.get(0);
            if (first.has("$unionWith") && (!spool.isInMemory() || !isLocal(first))) {
                return open(unionOf(Pipeline.operator(first), collation), false)
                        .thenCompose(other -> other.drain(spool::add))
                        .thenCompose(done -> finish(spool, stages.subList(1, stages.size()), collation));
            }
            if (spool.isInMemory()) {
                int cut = Math.max(Math.min(1, stages.size()), Plan.prefix(stages, this::isLocal));
                return then(overLiterals(spool.documents(), stages.subList(0, cut), collation), stages, cut, collation);
            }
            // The router's database is not the client's, so only $out can reach the client's collections from there.
            int cut = Plan.prefix(stages, stage -> stage.has("$out") || new Pipeline(List.of(stage)).isSelfContained());
            return cut > 0 || stages.isEmpty()
                    ? then(overStored(spool, stages.subList(0, cut), collation), stages, cut, collation)
                    : inRuns(spool, stages, collation);
        });
    }

    private CompletableFuture<MergeSource> then(
            CompletableFuture<MergeSource> step, List<Doc> stages, int done, Doc collation) {
        return done == stages.size()
                ? step
                : step.thenCompose(source -> goOn(source, stages.subList(done, stages.size()), collation));
    }

    /** Sends stored documents, a run at a time, through stages that use other collections for each document alone. */
    private CompletableFuture<MergeSource> inRuns(Spool spool, List<Doc> stages, Doc collation) {
        int cut = stages.get(0).has("$merge")
                ? 1
                : Plan.prefix(stages, stage -> SplitPipeline.joins(stage) || SplitPipeline.isPerDocument(stage));
        if (cut == 0) {
            throw CommandException.unsupported(
                    Pipeline.operator(stages.get(0)).name()
                            + " that uses other collections, on more than 8 MiB from several shards",
                    "filter or group first, or move the $lookup ahead of it");
        }
        List<Doc> rest = stages.subList(cut, stages.size());
        return spool(
                        rest,
                        results -> overStored(spool, List.of(), collation)
                                .thenCompose(stored ->
                                        stored.drain(run -> overLiterals(run, stages.subList(0, cut), collation)
                                                .thenCompose(each -> each.drain(results::add)))))
                .thenCompose(results -> finish(results, rest, collation));
    }

    private CompletableFuture<MergeSource> overLiterals(List<Doc> documents, List<Doc> stages, Doc collation) {
        Doc body = command.body().without("hint", "collectionUUID");
        List<Doc> pipeline = SplitPipeline.concat(List.of(Doc.of("$documents", Doc.of("$literal", documents))), stages);
        Command aggregate = command.withBody((new Pipeline(stages).writes() ? body : body.without(OF_WRITES))
                .with("aggregate", 1)
                .with("collation", collation)
                .with("cursor", Doc.EMPTY)
                .with("pipeline", pipeline));

        return MergeSource.open(operation, operation, Scatter.of(shardFor(stages), aggregate), limit);
    }

    private CompletableFuture<MergeSource> overStored(Spool spool, List<Doc> stages, Doc collation) {
        Doc options = command.body()
                .only(SHARED)
                .plus(new Pipeline(stages).writes() ? command.body().only(OF_WRITES) : Doc.EMPTY)
                .plus(Doc.of("collation", collation, "cursor", Doc.EMPTY));
        Command aggregate =
                spool.aggregate(stages.stream().map(this::withDatabase).toList(), options);
        return MergeSource.open(operation, own, Scatter.of(spool.shard(), aggregate), limit)
                .thenApply(source -> source.whenClosed(spool::close));
    }

    private Doc withDatabase(Doc stage) {
        Element out = stage.get("$out");
        if (out == null || out.children().has("db")) {
            return stage;
        }
        return Doc.of("$out", Doc.of("db", database).plus(out.isDoc() ? out.asDoc() : Doc.of("coll", out)));
    }

    private Query unionOf(Element union, Doc collation) {
        Element name = union.isString() ? union : union.asDoc().get("coll");
        Doc unknown = union.children().without("coll", "pipeline");
        List<Doc> stages = union.children().docs("pipeline");
        if (!unknown.isEmpty()) {
            throw ErrorCode.UNKNOWN_FIELD.error("$unionWith takes only coll and pipeline");
        }
        if (new Pipeline(stages).writes()) {
            throw CommandException.at(31441, "the pipeline of a $unionWith cannot write");
        }
        return new Query(name == null ? null : new Namespace(database, name.asString()), stages, collation);
    }

    private boolean isLocal(Doc stage) {
        return Plan.isLocal(stage, database, operation.map());
    }

    /** The home of what the stages use. If they use nothing, another shard can stand in for a home that cannot run them. */
    private String shardFor(List<Doc> stages) {
        ShardMap map = operation.map();
        if (!new Pipeline(stages).references(database).isEmpty()) {
            Namespace output = Plan.output(stages.get(stages.size() - 1), database);
            return Cluster.homeOf(map, output == null ? database : output.database());
        }
        return Stream.concat(Stream.of(operation.home()), map.shardNames().stream())
                .filter(shard -> operation.cluster().leases().isLive(shard)
                        && Dialect.of(map, shard).has(Dialect.Feature.ROUTER_RECORDS))
                .findFirst()
                .orElseGet(() -> Literals.shardFor(map));
    }

    private static <T> CompletableFuture<T> closingOnFailure(Spool spool, Supplier<CompletableFuture<T>> step) {
        return Async.call(step).whenComplete((done, failure) -> {
            if (failure != null) {
                spool.close();
            }
        });
    }
}
