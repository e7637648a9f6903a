package io.shardgate.proxy.inspect;

import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.util.Objects;
import java.util.function.Function;

/** Looks at the shards between two reads of the map that say the same of a collection, so that the map fits what was seen. */
record Steady(Inspection inspection, Namespace namespace, Duration patience) {
    Deadline deadline() {
        return inspection.after(patience);
    }

    <T> T look(Function<ShardMap, T> look) {
        Deadline deadline = deadline();
        while (true) {
            ShardMap before = inspection.newestMap();
            try {
                if (!isChanging(before)) {
                    T seen = look.apply(before);
                    if (isSame(before, inspection.newestMap())) {
                        return seen;
                    }
                }
            } catch (CommandException e) {
                // The next look takes a newer snapshot.
                boolean passes =
                        ErrorCode.SNAPSHOT_UNAVAILABLE.isIn(e.reply()) || ErrorCode.SNAPSHOT_TOO_OLD.isIn(e.reply());
                if (!passes && isSame(before, inspection.newestMap())) {
                    throw e;
                }
            }
            inspection.breathe(deadline, "a change of it has not ended; shardgate status shows which");
        }
    }

    private boolean isChanging(ShardMap map) {
        return map.changes().stream().anyMatch(change -> change.scope().overlaps(Scope.of(namespace)));
    }

    /** Finished moves stay in the map, so a range that went and came back is noticed too. */
    private boolean isSame(ShardMap before, ShardMap after) {
        return !isChanging(after)
                && before.shardNames().equals(after.shardNames())
                && Objects.equals(before.homeOf(namespace.database()), after.homeOf(namespace.database()))
                && Objects.equals(before.collection(namespace), after.collection(namespace))
                && before.moves().of(namespace).equals(after.moves().of(namespace));
    }
}
