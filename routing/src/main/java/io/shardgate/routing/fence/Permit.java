package io.shardgate.routing.fence;

import io.shardgate.shardmap.Change;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import org.jspecify.annotations.Nullable;

/** The right to work in a scope by one version of the map. A change of that scope waits until it is released. */
public final class Permit {
    private final Permits permits;
    private final ShardMap map;
    private final Scope scope;
    private final boolean needsEveryShard;
    private volatile @Nullable Runnable onPause;
    private volatile boolean onlyReads;

    Permit(Permits permits, ShardMap map, Scope scope, boolean needsEveryShard) {
        this.permits = permits;
        this.map = map;
        this.scope = scope;
        this.needsEveryShard = needsEveryShard;
    }

    public ShardMap map() {
        return map;
    }

    /** A range can change its owner under a read, as the former owner keeps the documents until that has ended. */
    public void noteOnlyReads() {
        onlyReads = true;
    }

    /** Harmless if repeated. */
    public void release() {
        permits.release(this);
    }

    /** For a holder that could keep the permit indefinitely: the listener runs, perhaps often, when a change waits. */
    public void onPause(Runnable listener) {
        onPause = listener;
        if (isAwaitedIn(permits.map())) {
            listener.run();
        }
    }

    /** Whether a range's switch waits for it, which soon gives way. */
    public boolean holdsUpSwitch() {
        return permits.map().changes().stream()
                .anyMatch(change -> change.kind() == Change.Kind.SWITCH_RANGE && holdsUp(change));
    }

    void notifyOfPause() {
        Runnable listener = onPause;
        if (listener != null) {
            listener.run();
        }
    }

    boolean holdsUp(Change change) {
        return isPausedBy(change) && !(onlyReads && change.kind() == Change.Kind.SWITCH_RANGE);
    }

    /** Work that does not know of a move would see its copies, or miss what its clean-up deletes. */
    boolean holdsUp(Move move) {
        return map.version() < move.version() && scope.overlaps(Scope.of(move.namespace()));
    }

    boolean isAwaitedIn(ShardMap candidate) {
        return isPausedIn(candidate) || candidate.moves().unfinished().stream().anyMatch(this::holdsUp);
    }

    private boolean isPausedBy(Change change) {
        return change.pauses(scope, needsEveryShard);
    }

    boolean isPausedIn(ShardMap candidate) {
        return !candidate.changes().isEmpty() && candidate.changes().stream().anyMatch(this::isPausedBy);
    }
}
