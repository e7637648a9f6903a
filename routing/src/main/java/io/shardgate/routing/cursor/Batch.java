package io.shardgate.routing.cursor;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.shard.ClusterClock;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The documents of one cursor reply, up to a count and to the size that a reply may have. */
public final class Batch {
    /** Stands for any cursor that has more. */
    private static final long OPEN = 1;

    /** A document's type byte and its index as a name. */
    private static final int OVERHEAD = 10;

    /** A document without one of its fields. That is left out as the reply is written, which spares a copy. */
    record Entry(Doc document, @Nullable Element leftOut, int size) {
        Entry(Doc document, @Nullable Element leftOut) {
            this(document, leftOut, document.size() - (leftOut == null ? 0 : leftOut.end() - leftOut.start()));
        }
    }

    private final List<Entry> entries = new ArrayList<>();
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
        return forGetMore(getMore, Doc.MAX_SIZE);
    }

    /** One that names no batch size gets so many bytes. */
    static Batch forGetMore(Command getMore, int usualBytes) {
        long size = getMore.body().number("batchSize", 0);
        return size == 0 ? new Batch(Long.MAX_VALUE, usualBytes) : new Batch(size);
    }

    /** How many more documents the count allows. */
    public long room() {
        return maxCount - size();
    }

    /** Adds the document if it fits. The first always does, whatever its size. */
    public boolean offer(Doc document) {
        return offer(new Entry(document, null));
    }

    boolean offer(Entry entry) {
        int size = entry.size() + OVERHEAD;
        if (room() == 0 || (!isEmpty() && bytes + size > maxBytes)) {
            return false;
        }
        bytes += size;
        return entries.add(entry);
    }

    List<Doc> documents() {
        return entries.stream()
                .map(entry -> entry.leftOut() == null
                        ? entry.document()
                        : entry.document().without(entry.leftOut().name()))
                .toList();
    }

    public int size() {
        return entries.size();
    }

    public boolean isEmpty() {
        return entries.isEmpty();
    }

    /** The reply, with any extra fields for its cursor, and with room for the cluster's time to be written in place. */
    public Doc toReply(boolean first, String namespace, boolean more, Doc extra) {
        return new DocBuilder((int) bytes + extra.size() + 512)
                .nest(
                        "cursor",
                        cursor -> cursor.nestArray(first ? "firstBatch" : "nextBatch", this::writeTo)
                                .addAll(extra)
                                .add("id", more ? OPEN : 0L)
                                .add("ns", namespace))
                .add("ok", 1.0)
                .addAll(ClusterClock.BLANK_STAMP)
                .build();
    }

    private void writeTo(DocBuilder array) {
        for (int i = 0; i < entries.size(); i++) {
            array.addItem(i, entries.get(i).document(), entries.get(i).leftOut());
        }
    }
}
