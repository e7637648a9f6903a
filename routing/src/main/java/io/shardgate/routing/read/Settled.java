package io.shardgate.routing.read;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.shardmap.ShardMap;
import org.bson.BsonTimestamp;

/**
 * A map is right about where documents are only from its last move on. A secondary must have got that far before it
 * answers, and an older snapshot cannot be read.
 */
public final class Settled {
    private Settled() {}

    /** Whether the read needs {@link #require}. */
    public static boolean concerns(Command read, ShardMap map) {
        return (isOnSecondary(read) || read.body().doc("readConcern").has("atClusterTime"))
                && map.moves().of(read.namespace()).settledAt() != 0;
    }

    /** The command as it can run on data that was settled at that time. Throws if it cannot. */
    public static Command require(Command command, long settledAt) {
        Doc concern = command.body().doc("readConcern");
        if (settledAt == 0 || command.isInTransaction() || !command.onlyReads() || command.hasStage("$changeStream")) {
            return command;
        }
        Element snapshot = concern.get("atClusterTime");
        if (snapshot != null && ClusterClock.isBefore(snapshot.asTimestamp(), settledAt)) {
            throw ErrorCode.SNAPSHOT_TOO_OLD.error("a range has moved since the snapshot's time; take a new snapshot");
        }
        String level = concern.string("level", "");
        if (!isOnSecondary(command)
                || snapshot != null
                || level.equals("linearizable")
                || command.name().startsWith("list")) {
            return command;
        }
        Element after = concern.get("afterClusterTime");
        long time = after == null ? settledAt : ClusterClock.later(settledAt, after.asTimestamp());
        // On a replica set "available" is "local", but it takes no time.
        return command.with(
                "readConcern",
                (level.equals("available") ? concern.without("level") : concern)
                        .with("afterClusterTime", new BsonTimestamp(time)));
    }

    private static boolean isOnSecondary(Command read) {
        return !read.body().doc("$readPreference").string("mode", "primary").equals("primary");
    }
}
