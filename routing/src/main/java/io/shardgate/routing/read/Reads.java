package io.shardgate.routing.read;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.cursor.ListSource;
import io.shardgate.routing.cursor.MergeSource;
import io.shardgate.routing.cursor.SortOrder;
import io.shardgate.routing.cursor.Window;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.plan.Filters;
import io.shardgate.routing.shard.Async;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/** Runs find, count, distinct and aggregate on as many shards as they need. */
public final class Reads {
    private final Cursors cursors;

    public Reads(Cursors cursors) {
        this.cursors = cursors;
    }

    public CompletableFuture<Doc> run(Operation operation) {
        List<String> targets = ReadPlanner.shardsFor(operation.command(), operation.map());
        return operation.atOneTime(targets).thenCompose(command -> {
            if (targets.size() == 1) {
                return operation
                        .send(targets.get(0), command)
                        .thenApply(reply -> cursors.adopt(targets.get(0), command, reply));
            }
            return switch (command.name()) {
                case "find" -> find(operation, targets, command);
                case "count" -> count(operation, targets, command);
                case "distinct" -> Distinct.run(operation, targets, command);
                default -> aggregate(operation, targets, command);
            };
        });
    }

    private CompletableFuture<Doc> find(Operation operation, List<String> targets, Command command) {
        Doc body = command.body();
        SortOrder order = SortOrder.of(body.doc("sort"));
        if (body.flag("tailable")) {
            throw ErrorCode.BAD_VALUE.error("a tailable cursor needs a capped collection");
        }
        if (order == null && Filters.uses(body.doc("filter"), "$near", "$nearSphere")) {
            throw CommandException.unsupported(
                    "$near across shards", "add the shard key to the filter, or use $geoWithin");
        }
        if (order == null && (!body.doc("min").isEmpty() || !body.doc("max").isEmpty())) {
            throw CommandException.unsupported(
                    "min and max across shards without a sort", "sort by the index's fields");
        }
        long limit = size(body, "limit", 0);
        Window window = new Window(size(body, "skip", 0), limit == 0 ? Window.UNLIMITED : limit);
        Long batchSize = body.has("batchSize") ? size(body, "batchSize", 0) : null;
        Doc forShards = body.without("skip", "singleBatch", "allowPartialResults")
                .with("limit", window.perShard())
                .with("batchSize", MergeSource.shardBatchSize(batchSize, window));
        if (order != null) {
            forShards = forShards.with(
                    "projection", body.doc("projection").with(SortOrder.KEY_FIELD, SortOrder.KEY_EXPRESSION));
        }
        UnaryOperator<Doc> unwrap =
                order == null ? UnaryOperator.identity() : document -> document.without(SortOrder.KEY_FIELD);
        return merge(
                operation,
                targets,
                command.withBody(forShards),
                new MergeSource.Shape(order, unwrap, window),
                batchSize);
    }

    private CompletableFuture<Doc> aggregate(Operation operation, List<String> targets, Command command) {
        Doc body = command.body();
        if (body.flag("explain")) {
            throw CommandException.unsupported("explain across shards", "explain the pipeline on a shard");
        }
        SplitPipeline split = SplitPipeline.of(Pipeline.of(command));
        Doc options = body.require("cursor").asDoc();
        Long batchSize = options.has("batchSize") ? size(options, "batchSize", 0) : null;
        Command forShards = command.with("pipeline", split.shardStages());
        Function<Long, Doc> counter = split.counter();
        if (counter == null) {
            Doc cursor = options.with(
                    "batchSize",
                    MergeSource.shardBatchSize(batchSize, split.shape().window()));
            return merge(operation, targets, forShards.with("cursor", cursor), split.shape(), batchSize);
        }
        return Async.all(targets, shard -> operation.list(shard, forShards.with("cursor", Doc.EMPTY)))
                .thenApply(counts -> {
                    long total = split.shape()
                            .window()
                            .count(counts.stream()
                                    .flatMap(List::stream)
                                    .mapToLong(each -> each.number("n", 0))
                                    .sum());
                    List<Doc> result = total == 0 ? List.of() : List.of(counter.apply(total));
                    return ListSource.reply(
                            cursors,
                            command,
                            command.namespace().toString(),
                            result,
                            body.doc("readConcern").only("atClusterTime"));
                });
    }

    private CompletableFuture<Doc> merge(
            Operation operation,
            List<String> targets,
            Command forShards,
            MergeSource.Shape shape,
            @Nullable Long batchSize) {
        return MergeSource.open(operation, targets, forShards, shape)
                .thenCompose(merge -> merge.first(
                                batchSize == null ? Cursors.FIRST_BATCH_SIZE : batchSize,
                                operation.command().body().flag("singleBatch"))
                        .thenApply(reply -> cursors.register(operation.command(), reply, merge, false)));
    }

    private static CompletableFuture<Doc> count(Operation operation, List<String> targets, Command command) {
        Doc body = command.body();
        long limit = body.number("limit", 0);
        Window window = new Window(
                size(body, "skip", 0), limit == 0 || limit == Long.MIN_VALUE ? Window.UNLIMITED : Math.abs(limit));
        Command forShards = command.withBody(body.without("skip").with("limit", window.perShard()));
        return Async.all(targets, shard -> operation.call(shard, forShards))
                .thenApply(replies -> Replies.ok(Doc.of(
                        "n",
                        Replies.count(window.count(replies.stream()
                                .mapToLong(reply -> reply.number("n", 0))
                                .sum())))));
    }

    private static long size(Doc holder, String field, long fallback) {
        long value = holder.number(field, fallback);
        if (value < 0) {
            throw CommandException.at(51024, "the field '" + field + "' cannot be negative");
        }
        return value;
    }
}
