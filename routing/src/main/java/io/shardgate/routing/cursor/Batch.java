package io.shardgate.routing.cursor;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.routing.command.Command;
import java.util.ArrayList;
import java.util.List;

/** The documents of one cursor reply, up to a count and to the size that a reply may have. */
public final class Batch {
    /** Stands for any cursor that has more. */
    private static final long OPEN = 1;

    /** A document's type byte and its index as a name. */
    private static final int OVERHEAD = 10;

    private final List<Doc> documents = new ArrayList<>();
    private final long maxCount;
    private final int maxBytes;
    private long bytes;

    public Batch(long maxCount) {
        this(maxCount, Doc.MAX_SIZE);
    }

    Batch(long maxCount, int maxBytes) {
        this.maxBytes = maxBytes;
        this.maxCount = maxCount;
    }

    /** For a getMore, whose batch size of 0 means none. */
    public static Batch forGetMore(Command getMore) {
        long size = getMore.body().number("batchSize", 0);
        return new Batch(size == 0 ? Long.MAX_VALUE : size);
    }

    /** How many more documents the count allows. */
    public long room() {
        return maxCount - documents.size();
    }

    /** Adds the document if it fits. The first always does, whatever its size. */
    public boolean offer(Doc document) {
        if (room() == 0 || (!isEmpty() && bytes + document.size() + OVERHEAD > maxBytes)) {
            return false;
        }
        bytes += document.size() + OVERHEAD;
        return documents.add(document);
    }

    List<Doc> documents() {
        return documents;
    }

    public int size() {
        return documents.size();
    }

    public boolean isEmpty() {
        return documents.isEmpty();
    }

    /** The reply, with any extra fields for its cursor. */
    public Doc toReply(boolean first, String namespace, boolean more, Doc extra) {
        return new DocBuilder((int) bytes + extra.size() + 512)
                .nest(
                        "cursor",
                        cursor -> cursor.add(first ? "firstBatch" : "nextBatch", documents)
                                .addAll(extra)
                                .add("id", more ? OPEN : 0L)
                                .add("ns", namespace))
                .add("ok", 1.0)
                .build();
    }
}
