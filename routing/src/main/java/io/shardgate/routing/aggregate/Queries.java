package io.shardgate.routing.aggregate;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.cursor.Scatter;
import io.shardgate.routing.cursor.TimeLimit;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.plan.Target;
import io.shardgate.routing.read.Pipeline;
import io.shardgate.routing.read.ReadPlanner;
import io.shardgate.routing.read.Reads;
import io.shardgate.routing.shard.Async;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** Runs find, count, distinct and aggregate, each in the simplest way that gives the whole answer. */
public final class Queries {
    /** An aggregation's first step, for explain. */
    public record Outline(
            @Nullable ShardedCollection collection,
            @Nullable Target target,
            Scatter scatter,
            List<Doc> rest) {}

    private final Cursors cursors;
    private final Reads reads;
    private final Spools spools;
    private final Function<String, CompletableFuture<Void>> giveHome;

    /** {@code giveHome} makes sure that a database has a home. */
    public Queries(Cluster cluster, Cursors cursors, Function<String, CompletableFuture<Void>> giveHome) {
        this.cursors = cursors;
        this.reads = new Reads(cursors);
        this.spools = new Spools(cluster);
        this.giveHome = giveHome;
        spools.startSweeping();
    }

    public static boolean readsView(Command command, ShardMap map) {
        return command.subject().isString() && map.views().contains(command.namespace());
    }

    public CompletableFuture<Doc> run(Operation operation) {
        Command command = operation.command();
        List<String> shards = ReadPlanner.shardsFor(command, operation.map());
        if (shards.size() == 1) {
            return reads.forward(operation, shards.get(0));
        }
        if (readsView(command, operation.map())) {
            return checkOnHome(operation).thenCompose(valid -> withOutput(operation));
        }
        return command.name().equals("aggregate") ? withOutput(operation) : reads.scatter(operation);
    }

    /** The operation's command may be an explain of this one. */
    public CompletableFuture<Outline> outline(Operation operation, Command command) {
        Command aggregate = AsPipeline.aggregate(command);
        return queryOf(aggregate).resolve(operation).thenCompose(query -> {
            Plan plan = Plan.of(query, aggregate, operation.map());
            ShardedCollection collection =
                    query.source() == null ? null : operation.map().collection(query.source());
            return new Run(operation, aggregate, spools, TimeLimit.of(operation))
                    .scatter(query, plan, true)
                    .thenApply(scatter -> new Outline(
                            collection, plan.target(), scatter, plan.split().rest()));
        });
    }

    /** Lets mongod judge what the command may ask of the view, without running it. */
    private static CompletableFuture<Doc> checkOnHome(Operation operation) {
        Command command = operation.command();
        Doc bare = command.body()
                .without(
                        "$db",
                        "$clusterTime",
                        "$readPreference",
                        "lsid",
                        "txnNumber",
                        "autocommit",
                        "startTransaction",
                        "readConcern",
                        "writeConcern",
                        "apiVersion",
                        "apiStrict",
                        "apiDeprecationErrors");
        return operation
                .outside()
                .call(
                        operation.home(),
                        Command.of(command.database(), Doc.of("explain", bare, "verbosity", "queryPlanner")));
    }

    /** A pipeline that writes to another database needs a home for that, and a permit for both. */
    private CompletableFuture<Doc> withOutput(Operation operation) {
        Command command = operation.command();
        List<Doc> stages = Pipeline.of(AsPipeline.aggregate(command)).stages();
        Namespace output = null;
        for (Doc stage : stages) {
            if (output != null) {
                throw CommandException.at(40601, "$out and $merge can only be the last stage");
            }
            output = Plan.output(stage, command.database());
        }
        if (output != null && operation.transaction() != null) {
            throw ErrorCode.OPERATION_NOT_SUPPORTED_IN_TRANSACTION.error("$out and $merge cannot run in a transaction");
        }
        if (output == null || output.database().equals(command.database())) {
            return assemble(operation);
        }
        Names.checkDatabase(output.database());
        Cluster cluster = operation.cluster();
        operation.releasePermit();
        return giveHome.apply(output.database())
                .thenCompose(done -> cluster.permits().enter(Scope.CLUSTER, false, operation.deadline()))
                .thenCompose(permit -> Async.call(() -> assemble(new Operation(cluster, command, permit, null)))
                        .whenComplete((reply, failure) -> permit.release()));
    }

    private CompletableFuture<Doc> assemble(Operation operation) {
        TimeLimit limit = TimeLimit.of(operation);
        return operation.atOneTime(List.of()).thenCompose(command -> {
            Command aggregate = AsPipeline.aggregate(command);
            Reads.size(aggregate.body().require("cursor").asDoc(), "batchSize");
            return new Run(operation, aggregate, spools, limit)
                    .open(queryOf(aggregate), true)
                    .thenCompose(source -> {
                        if (command.name().equals("aggregate") || command.name().equals("find")) {
                            String name = command.subject().isString()
                                    ? command.subject().asString()
                                    : "$cmd.aggregate";
                            return source.reply(cursors, command, command.database() + "." + name);
                        }
                        List<Doc> results = new ArrayList<>();
                        return source.drain(run -> completedFuture(results.addAll(run)))
                                .thenApply(done -> AsPipeline.reply(command, results));
                    });
        });
    }

    private static Query queryOf(Command aggregate) {
        return new Query(
                aggregate.subject().isString() ? aggregate.namespace() : null,
                Pipeline.of(aggregate).stages(),
                aggregate.body().doc("collation"));
    }
}
