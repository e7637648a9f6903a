package io.shardgate.shardmap;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import org.jspecify.annotations.Nullable;

/**
 * A collection that is spread over the shards.
 *
 * @param collation the collection's default collation; empty for the simple one
 * @param fullDocumentKey whether change events carry the shard key in {@code documentKey}
 * @param shardedAt the cluster time from which the key applies
 */
public record ShardedCollection(
        Namespace namespace,
        KeyPattern key,
        boolean unique,
        Doc collation,
        boolean fullDocumentKey,
        long shardedAt,
        Ranges ranges) {

    public ShardedCollection withRanges(Ranges newRanges) {
        return new ShardedCollection(namespace, key, unique, collation, fullDocumentKey, shardedAt, newRanges);
    }

    /** The same collection under a name that it has from that cluster time on. */
    public ShardedCollection renamed(Namespace newName, long since) {
        return new ShardedCollection(newName, key, unique, collation, fullDocumentKey, since, ranges);
    }

    /** Whether a delete's event tells the document's key. */
    public boolean eventsShowKey() {
        return fullDocumentKey || key.isInId();
    }

    /** The shard that a document belongs on, or null if an array lies on its key's path. */
    public @Nullable String ownerOf(Doc document) {
        Doc documentKey = key.keyOf(document);
        return documentKey == null ? null : ranges.ownerOf(documentKey);
    }

    /** The collation that a command works under, given its own, which may be empty; empty for the simple one. */
    public Doc effectiveCollation(Doc given) {
        if (given.isEmpty()) {
            return collation;
        }
        // A malformed collation is passed on, for mongod to refuse.
        Element locale = given.get("locale");
        return locale != null && locale.isString() && locale.asString().equals("simple") ? Doc.EMPTY : given;
    }
}
