package io.shardgate.routing.write;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.plan.Planner;
import io.shardgate.routing.plan.Target;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Where an update, delete or findAndModify that is to be explained could go. */
public final class ExplainWrite {
    private ExplainWrite() {}

    /** Null for an unsharded collection. Throws what the write itself would be refused with. */
    public static @Nullable Target target(Command write, ShardMap map) {
        WritePlanner planner = new WritePlanner(write, map);
        List<Doc> entries = planner.entries();
        if (entries.size() != 1) {
            throw ErrorCode.INVALID_LENGTH.error("explain takes a write of exactly one statement");
        }
        if (planner.plan(entries.get(0), 0) instanceof WritePlan.Refused refused) {
            throw new CommandException(refused.error());
        }
        Statement statement = requireNonNull(planner.statement(entries.get(0)));
        ShardedCollection collection = map.collection(write.namespace());
        return collection == null
                ? null
                : Planner.target(collection, statement.filter(), statement.collation(), statement.let());
    }
}
