package io.shardgate.routing.write;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Async;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;

/** Explains an update, delete or findAndModify: each shard that it could reach gives its own plan. Nothing is written. */
public final class ExplainWrite {
    private ExplainWrite() {}

    /** The command inside an explain. Throws unless it is a write. */
    public static Command explained(Command explain) {
        Command inner = Command.of(explain.database(), explain.subject().asDoc());
        if (!Set.of("update", "delete", "findAndModify", "findandmodify").contains(inner.name())) {
            throw CommandException.unsupported("explain of " + inner.name(), "run it on each shard");
        }
        return inner;
    }

    public static CompletableFuture<Doc> run(Operation operation) {
        WritePlanner planner = new WritePlanner(explained(operation.command()), operation.map());
        List<Doc> entries = planner.entries();
        if (entries.size() != 1) {
            throw ErrorCode.INVALID_LENGTH.error("explain takes a write of exactly one statement");
        }
        if (planner.plan(entries.get(0), 0) instanceof WritePlan.Refused refused) {
            return completedFuture(refused.error());
        }
        List<String> shards = planner.guided(requireNonNull(planner.statement(entries.get(0))))
                .shards();
        return Async.all(shards, shard -> operation.call(shard, operation.command()))
                .thenApply(replies -> Replies.ok(Doc.of(
                        "queryPlanner",
                        Doc.of("mongosPlannerVersion", 1, "winningPlan", byShard(shards, replies, "queryPlanner")),
                        "executionStats",
                        replies.get(0).has("executionStats")
                                ? Doc.of("executionStages", byShard(shards, replies, "executionStats"))
                                : null)));
    }

    private static Doc byShard(List<String> shards, List<Doc> replies, String section) {
        List<Doc> parts = IntStream.range(0, shards.size())
                .mapToObj(i ->
                        Doc.of("shardName", shards.get(i)).plus(replies.get(i).doc(section)))
                .toList();
        return Doc.of("stage", "SHARD_WRITE", "shards", parts);
    }
}
