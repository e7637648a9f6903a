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

    boolean offer(Doc document, Batch batch) {
        return switch (this) {
            case NOTHING -> batch.offer(document);
            case SORT_KEY -> batch.offer(document, document.get(SortOrder.KEY_FIELD));
            case NESTED -> batch.offer(document.doc(FIELD));
        };
    }
}
