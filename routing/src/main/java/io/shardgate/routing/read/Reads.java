package io.shardgate.routing.read;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.cursor.MergeSource;
import io.shardgate.routing.cursor.Scatter;
import io.shardgate.routing.cursor.SortOrder;
import io.shardgate.routing.cursor.TimeLimit;
import io.shardgate.routing.cursor.Unwrap;
import io.shardgate.routing.cursor.Window;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.plan.Filters;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Sender;
import io.shardgate.shardmap.Shard;
import io.shardgate.shardmap.ShardMap;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** Runs find, count and distinct on as many shards as they need, and passes on any read that one shard can answer. */
public final class Reads {
    private final Cursors cursors;

    public Reads(Cursors cursors) {
        this.cursors = cursors;
    }

    public CompletableFuture<Doc> forward(Operation operation, String shard) {
        // A pipeline that writes must keep its permit until the shard has answered.
        Sender sender = operation.command().name().equals("aggregate")
                        && Pipeline.of(operation.command()).writes()
                ? operation
                : TimeLimit.of(operation).bound(operation, operation.cluster().shards());
        return operation
                .atOneTime(List.of(shard))
                .thenCompose(command ->
                        sender.send(shard, command).thenApply(reply -> cursors.adopt(shard, command, reply)));
    }

    public CompletableFuture<Doc> scatter(Operation operation) {
        List<String> targets = ReadPlanner.target(requireNonNull(operation.collection()), operation.command())
                .shards();
        TimeLimit limit = TimeLimit.of(operation);
        Sender owned = Strays.hiding(operation, operation.map());
        Sender sender = limit.bound(owned, operation.cluster().shards());
        return operation.atOneTime(targets).thenCompose(timed -> {
            Command command = new Present(operation.cluster()).pin(timed);
            if (command.name().equals("distinct")) {
                return Distinct.run(operation, sender, targets, command);
            }
            Scatter scatter = plan(command, targets, operation.map());
            if (command.name().equals("find")) {
                return MergeSource.open(operation, owned, scatter, limit)
                        .thenCompose(merge -> merge.reply(
                                cursors, command, command.namespace().toString()));
            }
            return Async.all(scatter.commands().entrySet(), each -> sender.call(each.getKey(), each.getValue()))
                    .thenApply(replies -> {
                        long total = replies.stream()
                                .mapToLong(reply -> reply.number("n", 0))
                                .sum();
                        return Replies.ok(
                                Doc.of("n", Replies.count(scatter.window().count(total))));
                    });
        });
    }

    /** What the shards are asked for a find, count or distinct. */
    public static Scatter plan(Command command, List<String> targets, ShardMap map) {
        Doc body = command.body();
        if (command.name().equals("find")) {
            return find(command, targets, map);
        }
        long limit = body.number("limit", 0);
        Window window = new Window(
                size(body, "skip"), limit == 0 || limit == Long.MIN_VALUE ? Window.UNLIMITED : Math.abs(limit));
        Command forShards = command.name().equals("count")
                ? command.withBody(body.without("skip").with("limit", window.perShard()))
                : command;
        return new Scatter(Scatter.each(targets, shard -> forShards), null, Unwrap.NOTHING, window);
    }

    private static Scatter find(Command command, List<String> targets, ShardMap map) {
        Doc body = command.body();
        if (body.flag("tailable")) {
            throw ErrorCode.BAD_VALUE.error("a tailable cursor needs a capped collection");
        }
        Doc sort = body.doc("sort").isEmpty() ? indexOrder(body) : body.doc("sort");
        SortOrder order = SortOrder.of(sort);
        Doc key = SortOrder.KEY_EXPRESSION;
        if (order == null && Filters.uses(body.doc("filter"), "$near", "$nearSphere", "$geoNear")) {
            if (body.flag("returnKey")) {
                throw CommandException.unsupported(
                        "$near with returnKey across shards", "add the shard key to the filter");
            }
            order = SortOrder.ASCENDING;
            key = SortOrder.DISTANCE_EXPRESSION;
        }
        long limit = size(body, "limit");
        Window window = new Window(size(body, "skip"), limit == 0 ? Window.UNLIMITED : limit);
        Doc unsorted = body.without("skip", "singleBatch", "allowPartialResults")
                .with("limit", window.perShard())
                .with("batchSize", Scatter.batchSize(body.has("batchSize") ? size(body, "batchSize") : null, window));
        SortOrder plain = showsSortKeys(command, targets, map) ? SortOrder.ofPlain(sort) : null;
        if (plain != null) {
            Command sorted = command.withBody(unsorted.with("sort", sort));
            return new Scatter(Scatter.each(targets, shard -> sorted), plain, Unwrap.NOTHING, window);
        }
        Command forShards = command.withBody(
                order == null
                        ? unsorted
                        : unsorted.with("sort", sort)
                                .with("projection", body.doc("projection").with(SortOrder.KEY_FIELD, key)));
        Unwrap unwrap = order == null ? Unwrap.NOTHING : Unwrap.SORT_KEY;
        return new Scatter(Scatter.each(targets, shard -> forShards), order, unwrap, window);
    }

    /** Whether the documents come whole, in an order that the router knows: mongod's, without a collation. */
    private static boolean showsSortKeys(Command find, List<String> targets, ShardMap map) {
        Doc body = find.body();
        return body.doc("projection").isEmpty()
                && !body.flag("returnKey")
                && requireNonNull(map.collection(find.namespace()))
                        .effectiveCollation(body.doc("collation"))
                        .isEmpty()
                && targets.stream()
                        .allMatch(shard -> requireNonNull(map.shard(shard)).kind() == Shard.Kind.MONGODB);
    }

    /** A scan between min and max runs in the order of its index, whose fields a bound and a hint by pattern give. */
    private static Doc indexOrder(Doc find) {
        Element hint = find.get("hint");
        boolean bounded = !find.doc("min").isEmpty() || !find.doc("max").isEmpty();
        return bounded
                        && hint != null
                        && hint.isDoc()
                        && hint.children().elements().stream().allMatch(Element::isNumber)
                ? hint.children()
                : Doc.EMPTY;
    }

    /** A count that cannot be negative; 0 if it is absent. */
    public static long size(Doc holder, String field) {
        long value = holder.number(field, 0);
        if (value < 0) {
            throw CommandException.at(51024, "the field '" + field + "' cannot be negative");
        }
        return value;
    }
}
