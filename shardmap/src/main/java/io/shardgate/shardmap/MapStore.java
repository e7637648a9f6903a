package io.shardgate.shardmap;

import org.jspecify.annotations.Nullable;

/** Where the routers of one cluster keep their map. Calls block, and throw {@link MapStoreException}. */
public interface MapStore extends AutoCloseable {
    /** The stored map, after storing a new, empty one if there is none. A damaged map is refused, never replaced. */
    ShardMap loadOrCreate();

    /** The stored map, which must exist. */
    ShardMap load();

    /**
     * Stores {@code next} if the stored map is still the version before it, and says whether it did. After an exception
     * it may have been stored or not.
     */
    boolean compareAndSet(ShardMap next);

    /** The stored map, or null if there is none. */
    @Nullable
    ShardMap find();

    /** Stores any map in place of {@code expected}, which is null for none, and says whether that was still there. */
    boolean replace(@Nullable ShardMap expected, ShardMap map);

    /** Calls the listener, on a thread of the store's, soon after the map may have changed. */
    void watch(Runnable listener);

    @Override
    void close();
}
