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
            } else if (unwrap.offer(next.buffer.getFirst(), batch)) {
                toReturn--;
            } else {
                return false;
            }
            next.buffer.removeFirst();
            next.readHead();
        }
        return false;
    }

    boolean hasMore() {
        return toReturn > 0 && inputs.stream().anyMatch(input -> input.open || !input.buffer.isEmpty());
    }

    /** How many documents it may take to fill the batch. */
    long wantedFor(Batch batch) {
        return Window.sum(toSkip, batch.room());
    }

    /** Null if there is none, or none can be told yet. */
    private @Nullable Input nextInput() {
        Input best = null;
        for (Input input : inputs) {
            if (input.buffer.isEmpty()) {
                if (order != null && input.open) {
                    return null;
                }
            } else if (order == null) {
                return input;
            } else if (best == null || order.compare(input.headKey, best.headKey) < 0) {
                best = input;
            }
        }
        return best;
    }

    /** One shard's documents. */
    public final class Input {
        private final Deque<Doc> buffer = new ArrayDeque<>();
        private volatile boolean open = true;
        private List<Element> headKey = List.of();

        public void add(List<Doc> documents, boolean more) {
            buffer.addAll(documents);
            open = more;
            readHead();
        }

        boolean isOpen() {
            return open;
        }

        boolean needsMore() {
            return open && buffer.isEmpty();
        }

        private void readHead() {
            if (order != null && !buffer.isEmpty()) {
                headKey = order.keyOf(buffer.getFirst());
            }
        }
    }
}
