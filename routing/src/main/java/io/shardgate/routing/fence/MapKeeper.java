package io.shardgate.routing.fence;

import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Signal;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.MapStoreException;
import io.shardgate.shardmap.ShardMap;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Consumer;
import java.util.function.Predicate;
import java.util.function.UnaryOperator;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** This router's copy of the map. Reading it is free; {@link #refresh} and {@link #update} block on the store. */
public final class MapKeeper {
    private static final Logger LOG = LoggerFactory.getLogger(MapKeeper.class);

    private final MapStore store;
    private final Executor background;
    private final Signal changed = new Signal();
    private final AtomicBoolean refreshing = new AtomicBoolean();
    private final AtomicBoolean failing = new AtomicBoolean();
    private final List<Consumer<ShardMap>> before = new CopyOnWriteArrayList<>();
    private final List<Runnable> after = new CopyOnWriteArrayList<>();
    private volatile ShardMap current;

    public MapKeeper(MapStore store, Executor background) {
        this.store = store;
        this.background = background;
        this.current = store.loadOrCreate();
    }

    public ShardMap current() {
        return current;
    }

    /** The listener sees each map before any request does. */
    public void beforeInstall(Consumer<ShardMap> listener) {
        before.add(listener);
    }

    public void afterInstall(Runnable listener) {
        after.add(listener);
    }

    public void follow() {
        store.watch(this::tryRefresh);
    }

    public CompletableFuture<Boolean> await(Predicate<ShardMap> condition, Deadline deadline) {
        return changed.await(() -> condition.test(current), deadline);
    }

    public ShardMap refresh() {
        install(store.load());
        return current;
    }

    /** Refreshes if the store can be read. Traffic goes on from the last map if it cannot. */
    public void tryRefresh() {
        try {
            refresh();
            failing.set(false);
        } catch (MapStoreException | CommandException e) {
            if (!failing.getAndSet(true)) {
                LOG.warn("Keeping map version {}: {}", current.version(), e.getMessage());
            }
        }
    }

    /** Refreshes in the background, in case the watch missed a change. */
    void refreshSoon() {
        if (refreshing.compareAndSet(false, true)) {
            CompletableFuture.runAsync(this::tryRefresh, background)
                    .whenComplete((done, failure) -> refreshing.set(false));
        }
    }

    /** Publishes an edit of the stored map, which runs again if another router got in first. It may change nothing. */
    public ShardMap update(UnaryOperator<ShardMap> edit) {
        while (true) {
            ShardMap stored = store.load();
            install(stored);
            if (stored.version() < current.version()
                    && stored.version() == store.load().version()) {
                throw new MapStoreException("the stored map has gone back to version " + stored.version());
            }
            ShardMap edited = edit.apply(stored);
            if (edited.equals(stored)) {
                return stored;
            }
            ShardMap next = edited.next();
            if (store.compareAndSet(next)) {
                install(next);
                return next;
            }
        }
    }

    private void install(ShardMap map) {
        synchronized (this) {
            if (!map.id().equals(current.id())) {
                throw new MapStoreException("the stored map is no longer this cluster's: its id has changed");
            }
            if (map.version() <= current.version()) {
                return;
            }
            before.forEach(listener -> listener.accept(map));
            current = map;
        }
        after.forEach(Runnable::run);
        changed.fire();
    }
}
