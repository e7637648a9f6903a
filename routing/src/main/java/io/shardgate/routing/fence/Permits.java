package io.shardgate.routing.fence;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.shardmap.Change;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BooleanSupplier;
import java.util.function.Predicate;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Admits work unless its scope is paused, and knows which changes still wait for older work. */
public final class Permits {
    private final MapKeeper maps;
    private final Set<Permit> active = ConcurrentHashMap.newKeySet(1024);
    private volatile Predicate<Move> cursorsHoldUp = move -> false;
    private volatile Runnable onDrained = () -> {};

    public Permits(MapKeeper maps) {
        this.maps = maps;
        maps.afterInstall(this::notifyHolders);
    }

    /** A permit, or null if the scope is paused. */
    public @Nullable Permit tryEnter(Scope scope, boolean needsEveryShard) {
        while (true) {
            ShardMap map = maps.current();
            Permit permit = new Permit(this, map, scope, needsEveryShard);
            if (permit.isPausedIn(map)) {
                return null;
            }
            active.add(permit);
            // If the map is still the same, whoever installs the next one will see this permit.
            if (maps.current().version() == map.version()) {
                return permit;
            }
            release(permit);
        }
    }

    /** Waits out any pause of the scope. */
    public CompletableFuture<Permit> enter(Scope scope, boolean needsEveryShard, Deadline deadline) {
        return Async.until(() -> {
            long version = maps.current().version();
            Permit permit = tryEnter(scope, needsEveryShard);
            if (permit != null) {
                return completedFuture(Optional.of(permit));
            }
            return maps.await(map -> map.version() > version, deadline).thenApply(changed -> {
                if (!changed) {
                    throw ErrorCode.EXCEEDED_TIME_LIMIT.error(
                            scope + " is paused for a change of the shard map that has not finished");
                }
                return Optional.empty();
            });
        });
    }

    /** The ids of the map's changes and moves that work admitted before them still holds up. */
    List<String> draining(ShardMap map) {
        // Permits come first: each registers its cursor before it is released.
        return Stream.concat(
                        map.changes().stream()
                                .filter(change -> active.stream().anyMatch(permit -> permit.holdsUp(change)))
                                .map(Change::id),
                        map.moves().unfinished().stream()
                                .filter(move -> active.stream().anyMatch(permit -> permit.holdsUp(move))
                                        || cursorsHoldUp.test(move))
                                .map(Move::id))
                .toList();
    }

    /** Cursors outlive their permits, and are asked apart. */
    public void askCursors(Predicate<Move> holdUp) {
        cursorsHoldUp = holdUp;
    }

    /** The listener runs when a permit that held up a change is released. */
    void onDrained(Runnable listener) {
        onDrained = listener;
    }

    void release(Permit permit) {
        if (active.remove(permit) && permit.isPausedIn(map())) {
            onDrained.run();
        }
    }

    /** Tells when the work that has been admitted so far by maps older than that version has ended. */
    BooleanSupplier whenEnded(long version) {
        List<Permit> older = active.stream()
                .filter(permit -> permit.map().version() < version)
                .toList();
        return () -> older.stream().noneMatch(active::contains);
    }

    boolean isIdle() {
        return active.isEmpty();
    }

    ShardMap map() {
        return maps.current();
    }

    private void notifyHolders() {
        ShardMap map = map();
        if (!map.changes().isEmpty() || !map.moves().unfinished().isEmpty()) {
            active.stream().filter(permit -> permit.isAwaitedIn(map)).forEach(Permit::notifyOfPause);
        }
    }
}
