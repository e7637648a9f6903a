package io.shardgate.routing.command;

import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * On whose behalf a command runs: one request of one client connection, or the router itself. It passes from the client's
 * command to all that are sent for it.
 */
public final class Caller {
    public static final Caller ROUTER = new Caller(0, null, false, new Trace());

    private final int connectionId;
    private final @Nullable UserId user;
    private final boolean mayLeave;
    private final Trace trace;

    /** Most requests have one at a time, which needs no list. */
    private @Nullable Runnable firstWatcher;

    private @Nullable List<Runnable> watchers;
    private volatile boolean left;

    private Caller(int connectionId, @Nullable UserId user, boolean mayLeave, Trace trace) {
        this.trace = trace;
        this.user = user;
        this.connectionId = connectionId;
        this.mayLeave = mayLeave;
    }

    /** For one request. A cursor outlives the connection that opened it, so requests must not share a caller. */
    public static Caller on(int connectionId, @Nullable UserId user) {
        return new Caller(connectionId, user, true, new Trace());
    }

    /** For ending a user's transaction, which only that user can. */
    public static Caller actingFor(@Nullable UserId user) {
        return user == null ? ROUTER : new Caller(0, user, false, ROUTER.trace);
    }

    /** Whom the shards run the command as. Null for the router's account, and for everyone without authentication. */
    public @Nullable UserId user() {
        return user;
    }

    public Trace trace() {
        return trace;
    }

    public int connectionId() {
        return connectionId;
    }

    /** The same client, for work that must go on whatever becomes of this request. */
    public Caller staying() {
        return mayLeave ? new Caller(connectionId, user, false, trace) : this;
    }

    /** The same request, for a step that runs under the router's account. */
    public Caller withoutUser() {
        if (user == null) {
            return this;
        }
        Caller own = new Caller(connectionId, null, mayLeave, trace);
        watch(own::leave);
        return own;
    }

    /** Whether the request is a read that nobody waits for any more. */
    public boolean hasLeft() {
        return left;
    }

    public void leave() {
        Runnable first;
        List<Runnable> told;
        synchronized (this) {
            first = firstWatcher;
            firstWatcher = null;
            left = mayLeave;
            told = watchers;
            watchers = null;
        }
        if (first != null) {
            first.run();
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
            if (!left && firstWatcher == null) {
                firstWatcher = watcher;
                return;
            }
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
                if (watcher.equals(firstWatcher)) {
                    firstWatcher = null;
                } else if (watchers != null) {
                    watchers.remove(watcher);
                }
            }
        }
    }
}
