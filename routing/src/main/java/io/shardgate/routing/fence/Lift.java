package io.shardgate.routing.fence;

import io.shardgate.routing.command.CommandException;
import io.shardgate.shardmap.Change;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/** Takes a guard down. The copy admits its own keys with the guard or without, so a failure needs no undoing. */
public final class Lift implements Changes.Plan {
    private final Changes changes;
    private final ShardMap.Guard guard;
    private @Nullable CommandException failure;

    private Lift(Changes changes, ShardMap.Guard guard) {
        this.changes = changes;
        this.guard = guard;
    }

    /** Takes down the guards on shards that expect no late writes any more. Blocks. */
    public static void allDue(Changes changes, MapKeeper maps, Leases leases) {
        for (ShardMap.Guard guard : maps.current().guards()) {
            Scope scope = Scope.of(guard.namespace());
            ShardMap map = maps.current();
            if (map.guards().contains(guard)
                    && map.changes().stream().noneMatch(change -> change.scope().overlaps(scope))
                    && leases.record(guard.shard())
                            .filter(record -> !record.hasLapses())
                            .isPresent()) {
                Lift lift = new Lift(changes, guard);
                changes.run(Change.Kind.CHANGE_RANGES, scope, lift);
                if (lift.failure != null) {
                    throw lift.failure;
                }
            }
        }
    }

    @Override
    public Collection<String> fenced(ShardMap paused) {
        return List.of(guard.shard());
    }

    /** Nobody has asked for this pause, so it gives way early. */
    @Override
    public Duration patience() {
        return Duration.ofSeconds(1);
    }

    @Override
    public UnaryOperator<ShardMap> apply(ShardMap paused) {
        try {
            if (paused.guards().contains(guard)) {
                changes.guard(paused, Scope.of(guard.namespace()), paused, guard.namespace(), fenced(paused));
            }
        } catch (CommandException e) {
            failure = e;
        }
        return UnaryOperator.identity();
    }
}
