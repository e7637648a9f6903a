package io.shardgate.routing.command;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import java.util.ArrayList;
import java.util.List;
import java.util.function.ToIntFunction;

/** Cuts a list into runs that each fit into one command. */
public final class Batches {
    public static final int MAX_COUNT = 100_000;

    /** Leaves room in a 48 MB message for the command's body and statement ids. */
    private static final int MAX_BYTES = 28 * 1024 * 1024;

    private Batches() {}

    /** Runs for a document sequence. */
    public static <T> List<List<T>> of(List<T> items, ToIntFunction<T> size) {
        return cut(items, size, MAX_COUNT, MAX_BYTES);
    }

    /** Runs of values for a {@code $in}. */
    public static List<List<Element>> ofValues(List<Element> values) {
        return cut(values, value -> value.end() - value.start(), 1000, 1024 * 1024);
    }

    /** Runs of at most so many bytes, unless one document has more. */
    public static List<List<Doc>> upTo(int bytes, List<Doc> documents) {
        return upTo(bytes, documents, Doc::size);
    }

    /** The same by another measure of their size. */
    public static List<List<Doc>> upTo(int bytes, List<Doc> documents, ToIntFunction<Doc> size) {
        return cut(documents, size, MAX_COUNT, bytes);
    }

    private static <T> List<List<T>> cut(List<T> items, ToIntFunction<T> size, int maxCount, int maxBytes) {
        List<List<T>> runs = new ArrayList<>();
        int start = 0;
        long bytes = 0;
        for (int i = 0; i < items.size(); i++) {
            int next = size.applyAsInt(items.get(i));
            if (i > start && (i - start == maxCount || bytes + next > maxBytes)) {
                runs.add(items.subList(start, i));
                start = i;
                bytes = 0;
            }
            bytes += next;
        }
        if (start < items.size()) {
            runs.add(items.subList(start, items.size()));
        }
        return runs;
    }
}
