package io.shardgate.routing.read;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Sender;
import java.util.List;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.CompletableFuture;

/** Unites the distinct values of several shards, in sorted order. */
final class Distinct {
    private Distinct() {}

    static CompletableFuture<Doc> run(Operation operation, Sender sender, List<String> targets, Command command) {
        Doc collation = requireNonNull(operation.collection())
                .effectiveCollation(command.body().doc("collation"));
        return Async.all(targets, shard -> sender.call(shard, command))
                .thenCompose(replies -> {
                    Set<Element> values = new TreeSet<>(BsonOrder::compare);
                    replies.forEach(reply -> reply.require("values").asArray().forEach(values::add));
                    return collation.isEmpty()
                            ? completedFuture(List.copyOf(values))
                            : collate(operation, targets.get(0), values, collation);
                })
                .thenApply(values -> {
                    Doc reply = Doc.of("values", values);
                    if (reply.size() > Doc.MAX_SIZE) {
                        throw CommandException.at(17217, "the distinct values exceed 16 MiB");
                    }
                    return Replies.ok(
                            reply.plus(command.body().doc("readConcern").only("atClusterTime")));
                });
    }

    /** Only mongod knows which strings a collation holds equal. */
    private static CompletableFuture<List<Element>> collate(
            Operation operation, String shard, Set<Element> values, Doc collation) {
        // Inside a subdocument an array sorts as a whole, and null and undefined stay apart.
        List<Doc> wrapped = values.stream().map(value -> Doc.of("value", value)).toList();
        List<Doc> stages = List.of(Doc.of("$group", Doc.of("_id", "$$ROOT")), Doc.of("$sort", Doc.of("_id", 1)));
        return Literals.query(operation.outside(), shard, wrapped, stages, Doc.of("collation", collation))
                .thenApply(sorted -> sorted.stream()
                        .map(each -> each.doc("_id").require("value"))
                        .toList());
    }
}
