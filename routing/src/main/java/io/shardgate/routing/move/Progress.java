package io.shardgate.routing.move;

import io.shardgate.bson.Doc;
import java.util.List;
import java.util.concurrent.atomic.LongAdder;

/** How far this router has got with one move. Any thread may read it. */
public final class Progress {
    /** In their usual order. */
    public enum Step {
        WAITING_FOR_OLDER_WORK,
        COPYING,
        VERIFYING,
        SWITCHING,
        WAITING_FOR_CURSORS,
        DELETING
    }

    private final LongAdder documents = new LongAdder();
    private final LongAdder bytes = new LongAdder();
    private final Totals totals;
    private volatile Step step = Step.WAITING_FOR_OLDER_WORK;
    private volatile long expected;

    /** What all of a router's moves have come to. */
    public record Totals(
            LongAdder copiedBytes,
            LongAdder copiedDocuments,
            LongAdder deletedDocuments,
            LongAdder switched,
            LongAdder undone,
            LongAdder pauses,
            LongAdder pausedNanos) {
        Totals() {
            this(
                    new LongAdder(),
                    new LongAdder(),
                    new LongAdder(),
                    new LongAdder(),
                    new LongAdder(),
                    new LongAdder(),
                    new LongAdder());
        }
    }

    Progress(Totals totals) {
        this.totals = totals;
    }

    public Step step() {
        return step;
    }

    /** Copied so far, or in the last step deleted. */
    public long documents() {
        return documents.sum();
    }

    public long bytes() {
        return bytes.sum();
    }

    /** The documents that the range had as the copy began; 0 until that is known. */
    public long expectedDocuments() {
        return expected;
    }

    void enter(Step next) {
        step = next;
    }

    void expect(long count) {
        expected = count;
    }

    void copied(List<Doc> run) {
        long size = run.stream().mapToLong(Doc::size).sum();
        documents.add(run.size());
        bytes.add(size);
        totals.copiedDocuments().add(run.size());
        totals.copiedBytes().add(size);
    }

    void deleted(int count) {
        documents.add(count);
        totals.deletedDocuments().add(count);
    }

    void paused(long nanos) {
        totals.pauses().increment();
        totals.pausedNanos().add(nanos);
    }
}
