package io.shardgate.routing.cursor;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Puts the documents of several inputs into one order and window, with no I/O. */
public final class Interleaver {
    /** What the merge needs of a document, read in one pass over its batch. Going back to each would miss the cache. */
    private record Row(Doc document, long abbreviation, Batch.Entry entry) {}

    private final List<Input> inputs = new ArrayList<>();
    private final @Nullable SortOrder order;
    private final Unwrap unwrap;
    private long toSkip;
    private long toReturn;

    /** {@code order} is null for any. */
    public Interleaver(@Nullable SortOrder order, Unwrap unwrap, Window window) {
        this.order = order;
        this.unwrap = unwrap;
        this.toSkip = window.skip();
        this.toReturn = window.limit();
    }

    /** Ties go to the input that was added first. */
    public Input addInput() {
        Input input = new Input();
        inputs.add(input);
        return input;
    }

    /** Moves documents into the batch, and says whether it stopped only because an input has run dry. */
    public boolean drainInto(Batch batch) {
        while (toReturn > 0 && batch.room() > 0) {
            Input next = nextInput();
            if (next == null) {
                return inputs.stream().anyMatch(Input::needsMore);
            }
            if (toSkip > 0) {
                toSkip--;
            } else if (batch.offer(next.head().entry())) {
                toReturn--;
            } else {
                return false;
            }
            next.advance();
        }
        return false;
    }

    boolean hasMore() {
        return toReturn > 0 && inputs.stream().anyMatch(input -> input.open || !input.isEmpty());
    }

    /** How many documents it may take to fill the batch. */
    long wantedFor(Batch batch) {
        return Window.sum(toSkip, batch.room());
    }

    /** Null if there is none, or none can be told yet. */
    private @Nullable Input nextInput() {
        Input best = null;
        for (Input input : inputs) {
            if (input.isEmpty()) {
                if (order != null && input.open) {
                    return null;
                }
            } else if (order == null) {
                return input;
            } else if (best == null || input.isBefore(best, order)) {
                best = input;
            }
        }
        return best;
    }

    /** One shard's documents. */
    public final class Input {
        private final Deque<Row> rows = new ArrayDeque<>();
        private @Nullable List<Element> headKey;
        private volatile boolean open = true;

        public void add(List<Doc> documents, boolean more) {
            documents.forEach(this::add);
            open = more;
        }

        private void add(Doc document) {
            rows.add(new Row(document, order == null ? 0 : order.abbreviate(document), unwrap.apply(document)));
        }

        boolean isOpen() {
            return open;
        }

        boolean needsMore() {
            return open && isEmpty();
        }

        private boolean isEmpty() {
            return rows.isEmpty();
        }

        private Row head() {
            return rows.getFirst();
        }

        private void advance() {
            rows.removeFirst();
            headKey = null;
        }

        private boolean isBefore(Input other, SortOrder by) {
            long own = head().abbreviation();
            long others = other.head().abbreviation();
            return own == others ? by.compare(headKey(by), other.headKey(by)) < 0 : own < others;
        }

        private List<Element> headKey(SortOrder by) {
            if (headKey == null) {
                headKey = by.keyOf(head().document());
            }
            return headKey;
        }
    }
}
