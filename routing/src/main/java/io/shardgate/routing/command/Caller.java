package io.shardgate.routing.command;

import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * On whose behalf a command runs: one request of one client connection, or the router itself. It passes from the client's
 * command to all that are sent for it.
 */
public final class Caller {
    public static final Caller ROUTER = new Caller(0, false);

    private final int connectionId;
    private final boolean mayLeave;
    private @Nullable List<Runnable> watchers;
    private volatile boolean left;

    private Caller(int connectionId, boolean mayLeave) {
        this.connectionId = connectionId;
        this.mayLeave = mayLeave;
    }

    /** For one request. A cursor outlives the connection that opened it, so requests must not share a caller. */
    public static Caller on(int connectionId) {
        return new Caller(connectionId, true);
    }

    public int connectionId() {
        return connectionId;
    }

    /** The same client, for work that must go on whatever becomes of this request. */
    public Caller staying() {
        return mayLeave ? new Caller(connectionId, false) : this;
    }

    /** Whether the request is a read that nobody waits for any more. */
    public boolean hasLeft() {
        return left;
    }

    public void leave() {
        List<Runnable> told;
        synchronized (this) {
            left = mayLeave;
            told = watchers;
            watchers = null;
        }
        if (told != null) {
            told.forEach(Runnable::run);
        }
    }

    /** Runs the watcher, on any thread, when the caller leaves, or now if it has. */
    public void watch(Runnable watcher) {
        if (!mayLeave) {
            return;
        }
        synchronized (this) {
            if (!left) {
                if (watchers == null) {
                    watchers = new ArrayList<>(2);
                }
                watchers.add(watcher);
                return;
            }
        }
        watcher.run();
    }

    public void unwatch(Runnable watcher) {
        if (mayLeave) {
            synchronized (this) {
                if (watchers != null) {
                    watchers.remove(watcher);
                }
            }
        }
    }
}
