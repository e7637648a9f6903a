package io.shardgate.shardmap;

/** Where the routers of one cluster keep their map. Calls block, and throw {@link MapStoreException}. */
public interface MapStore extends AutoCloseable {
    /** The stored map, after storing a new, empty one if there is none. A damaged map is refused, never replaced. */
    ShardMap loadOrCreate();

    /** The stored map, which must exist. */
    ShardMap load();

    /** Stores {@code next} if the stored map is still the version before it, and says whether it did. */
    boolean compareAndSet(ShardMap next);

    /** Calls the listener, on a thread of the store's, soon after the map may have changed. */
    void watch(Runnable listener);

    @Override
    void close();
}
