package io.shardgate.routing.write;

import io.shardgate.bson.Doc;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** How one statement is to be run. */
sealed interface WritePlan {
    /** The shards run it as it is. Several do so only for a multi write. */
    record Forward(List<String> shards, Doc statement) implements WritePlan {}

    /**
     * The router finds the documents first, on these shards.
     *
     * @param key the filter's exact key, if it has one
     * @param owner that key's shard; for an unsharded collection, its home
     * @param keepsKey whether the statement provably changes no key, and upserts only on the owner
     */
    record Guided(
            Statement statement,
            List<String> shards,
            @Nullable Doc key,
            @Nullable String owner,
            boolean keepsKey) implements WritePlan {}

    /** It fails, and changes nothing. */
    record Refused(Doc error) implements WritePlan {}
}
