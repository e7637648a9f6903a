package io.shardgate.shardmap;

import io.shardgate.bson.Doc;

/**
 * A change that is under way. While it is in the map its scope is paused, and any router can see who must finish it.
 *
 * @param router the id of the router that is making it
 * @param details what another router needs to finish it, beyond its kind and scope
 */
public record Change(String id, Kind kind, Scope scope, String router, Doc details) {
    /** What is being changed. The names are part of the stored format. */
    public enum Kind {
        ADD_SHARD,
        CREATE_DATABASE,
        SHARD_COLLECTION,
        CHANGE_RANGES,
        DROP_COLLECTION,
        DROP_DATABASE,
        CHANGE_VIEWS,
        RENAME_COLLECTION,
        SWITCH_RANGE,
        FORGET_DATABASE,
        REMOVE_SHARD
    }

    public Change(String id, Kind kind, Scope scope, String router) {
        this(id, kind, scope, router, Doc.EMPTY);
    }

    /**
     * Whether work on a scope must wait for this change. A shard that comes or goes owns nothing, so it holds up only work that
     * must reach every shard: streams and DDL.
     */
    public boolean pauses(Scope work, boolean needsEveryShard) {
        return (kind == Kind.ADD_SHARD || kind == Kind.REMOVE_SHARD) ? needsEveryShard : scope.overlaps(work);
    }
}
