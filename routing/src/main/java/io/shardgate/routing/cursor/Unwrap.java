package io.shardgate.routing.cursor;

import io.shardgate.bson.Doc;

/** How a shard's document becomes the client's. */
public enum Unwrap {
    NOTHING,

    /** The sort key is a field of it. */
    SORT_KEY,

    /** It lies beside its sort key, under {@link #FIELD}. */
    NESTED;

    public static final String FIELD = "document";

    Batch.Entry apply(Doc document) {
        return switch (this) {
            case NOTHING -> new Batch.Entry(document, null);
            case SORT_KEY -> new Batch.Entry(document, document.get(SortOrder.KEY_FIELD));
            case NESTED -> new Batch.Entry(document.doc(FIELD), null);
        };
    }
}
