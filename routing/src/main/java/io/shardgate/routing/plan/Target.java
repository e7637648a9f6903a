package io.shardgate.routing.plan;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Trace;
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
    /** Tells the request's trace why the filter needs several shards, if it does. */
    public Target noteIn(Trace trace) {
        if (shards.size() > 1) {
            trace.scattered(
                    switch (reason) {
                        case EXACT_KEY -> "the key's value equals values of other shards";
                        case BOUNDED -> "the filter allows keys of several shards";
                        case UNBOUNDED -> "the filter does not narrow the shard key";
                    });
        }
        return this;
    }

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
