package io.shardgate.routing.fence;

import io.shardgate.bson.Doc;
import io.shardgate.shardmap.Scope;

/**
 * What a command that no guard could stop would harm if it came late.
 *
 * @param arrivalsOnly whether it would harm nothing but documents that had moved to its shard meanwhile
 */
public record Exposure(Scope scope, boolean arrivalsOnly) {
    static Exposure of(Scope scope) {
        return new Exposure(scope, false);
    }

    /** As a lease holds it. A router that does not know of arrivals takes it for the wider kind, which is safe. */
    Doc toDoc() {
        return Doc.of(
                "database", scope.database(),
                "collection", scope.collection(),
                "arrivalsOnly", arrivalsOnly ? true : null);
    }

    static Exposure read(Doc stored) {
        Scope scope = new Scope(
                stored.has("database") ? stored.string("database") : null,
                stored.has("collection") ? stored.string("collection") : null);
        return new Exposure(scope, stored.flag("arrivalsOnly"));
    }
}
