package io.shardgate.routing.plan;

import io.shardgate.bson.Doc;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Where a filter's matches may be.
 *
 * @param shards sorted by name and never empty: a filter that nothing matches goes to the first range's shard
 * @param exactKey the key that the filter names, hashed fields hashed. Its owner is among the shards, and alone unless a
 *     value that mongod holds equal belongs elsewhere: undefined for null, or a number that hashes differently.
 */
public record Target(List<String> shards, @Nullable Doc exactKey, Reason reason) {
    /** What chose the shards. */
    public enum Reason {
        /** Every key field has an equality. */
        EXACT_KEY,
        /** The filter limits the key's leading field, though perhaps not enough to spare a shard. */
        BOUNDED,
        /** The leading field is free. */
        UNBOUNDED
    }
}
