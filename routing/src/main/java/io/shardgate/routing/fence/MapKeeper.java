package io.shardgate.routing.fence;

import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Signal;
import io.shardgate.shardmap.MapFormat;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.MapStoreException;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Consumer;
import java.util.function.LongSupplier;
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
    private final LongSupplier nanoTime;
    private volatile ShardMap current;
    private volatile long lastRead;

    public MapKeeper(MapStore store, Executor background, LongSupplier nanoTime) {
        this.nanoTime = nanoTime;
        this.store = store;
        this.background = background;
        this.current = store.loadOrCreate();
        this.lastRead = nanoTime.getAsLong();
    }

    /** Whether the last attempt to follow the stored map worked. */
    public boolean isStoreUp() {
        return !failing.get();
    }

    /** The time since the stored map was last read and found usable. */
    public Duration sinceRead() {
        return Duration.ofNanos(nanoTime.getAsLong() - lastRead);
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
        store.watch(this::refreshOrWarn);
    }

    public CompletableFuture<Boolean> await(Predicate<ShardMap> condition, Deadline deadline) {
        return changed.await(() -> condition.test(current), deadline);
    }

    public ShardMap refresh() {
        load();
        return current;
    }

    /** Refreshes if the store can be read. Once it has failed, callers go on from the last map without waiting for it. */
    public void tryRefresh() {
        if (failing.get()) {
            refreshSoon();
        } else {
            refreshOrWarn();
        }
    }

    private void refreshOrWarn() {
        try {
            load();
        } catch (MapStoreException | CommandException e) {
            if (!failing.getAndSet(true)) {
                LOG.warn("Keeping map version {}: {}", current.version(), e.getMessage());
            }
        }
    }

    /** Installs the stored map, unless it has lost something that this router has seen. */
    private ShardMap load() {
        ShardMap seen = current;
        ShardMap stored = store.load();
        if (!stored.id().equals(seen.id())) {
            throw new MapStoreException("the stored map is no longer this cluster's: its id has changed");
        }
        if (stored.version() < seen.version()) {
            throw new MapStoreException("the stored map has gone back to version " + stored.version() + " from "
                    + seen.version() + "; put the newer one back with shardgate map import");
        }
        if (stored.version() == seen.version() && !isStoredFormOf(seen, stored)) {
            throw new MapStoreException("the stored map differs from the version " + seen.version()
                    + " that this router has; restart the router if the stored one is right");
        }
        install(stored);
        lastRead = nanoTime.getAsLong();
        if (failing.getAndSet(false)) {
            LOG.info("The stored map can be used again, at version {}", stored.version());
        }
        return stored;
    }

    private static boolean isStoredFormOf(ShardMap seen, ShardMap stored) {
        return stored.equals(seen) || stored.equals(MapFormat.decode(MapFormat.encode(seen)));
    }

    /** Refreshes in the background, in case the watch missed a change. */
    public void refreshSoon() {
        if (refreshing.compareAndSet(false, true)) {
            CompletableFuture.runAsync(this::refreshOrWarn, background)
                    .whenComplete((done, failure) -> refreshing.set(false));
        }
    }

    /** Publishes an edit of the stored map, which runs again if another router got in first. It may change nothing. */
    public ShardMap update(UnaryOperator<ShardMap> edit) {
        while (true) {
            ShardMap stored = load();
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
