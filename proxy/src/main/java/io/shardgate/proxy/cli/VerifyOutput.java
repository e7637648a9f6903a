package io.shardgate.proxy.cli;

import static io.shardgate.proxy.inspect.StatusText.number;

import io.shardgate.proxy.inspect.Findings;
import java.io.PrintWriter;
import java.time.Duration;
import java.util.EnumMap;
import java.util.Map;
import java.util.function.LongSupplier;
import java.util.stream.Collectors;

/** Prints faults and totals to standard output, and progress to standard error: as a bar on a terminal, else as lines. */
final class VerifyOutput implements Findings {
    static final int MOST_LISTED = 20;
    private static final int BAR_WIDTH = 30;
    private static final Duration BETWEEN_BARS = Duration.ofMillis(100);
    private static final Duration BETWEEN_LINES = Duration.ofSeconds(10);

    private final PrintWriter out;
    private final PrintWriter err;
    private final boolean terminal;
    private final LongSupplier nanos;
    private final Map<Kind, Long> totals = new EnumMap<>(Kind.class);
    private long expected;
    private long documents;
    private int collections;
    private long shownAt;
    private int barLength;
    private boolean complete = true;

    VerifyOutput(PrintWriter out, PrintWriter err, boolean terminal, LongSupplier nanos) {
        this.out = out;
        this.err = err;
        this.terminal = terminal;
        this.nanos = nanos;
    }

    @Override
    public void expect(long count) {
        expected = count;
        shownAt = nanos.getAsLong();
        drawBar();
    }

    @Override
    public void read(String namespace, int count) {
        documents += count;
        if (nanos.getAsLong() - shownAt < (terminal ? BETWEEN_BARS : BETWEEN_LINES).toNanos()) {
            return;
        }
        shownAt = nanos.getAsLong();
        if (terminal) {
            drawBar();
        } else {
            print(err, "reading " + namespace + ": " + share());
        }
    }

    @Override
    public void checked(String namespace, long count) {
        collections++;
        print(err, "read " + namespace + ": " + count(count, "document"));
        drawBar();
    }

    @Override
    public void fault(Kind kind, String text) {
        if (totals.merge(kind, 1L, Long::sum) <= MOST_LISTED) {
            print(out, kind.noun(1) + ": " + text);
        }
    }

    @Override
    public void gaveUp(String text) {
        complete = false;
        print(err, "shardgate: could not finish: " + text);
    }

    void finish() {
        if (!complete && documents == 0 && !hasFaults()) {
            return;
        }
        String found = totals.entrySet().stream()
                .map(total -> number(total.getValue()) + " " + total.getKey().noun(total.getValue())
                        + (total.getValue() > MOST_LISTED ? " (" + MOST_LISTED + " listed)" : ""))
                .collect(Collectors.joining(", "));
        print(
                out,
                (complete ? "Read " : "Unfinished. Read ") + count(documents, "document") + " of "
                        + count(collections, "sharded collection") + ", and found " + (hasFaults() ? found : "no fault")
                        + ".");
    }

    boolean isComplete() {
        return complete;
    }

    boolean hasFaults() {
        return !totals.isEmpty();
    }

    private void drawBar() {
        if (terminal) {
            int filled = percent() * BAR_WIDTH / 100;
            String bar = "[" + "#".repeat(filled) + "-".repeat(BAR_WIDTH - filled) + "] " + share();
            err.print("\r" + bar);
            err.flush();
            barLength = bar.length();
        }
    }

    /** Clients may insert meanwhile. */
    private int percent() {
        return documents >= expected ? 100 : (int) (documents * 100 / expected);
    }

    private String share() {
        return percent() + "%, " + number(documents) + " of " + number(Math.max(documents, expected));
    }

    private void print(PrintWriter to, String line) {
        if (barLength > 0) {
            err.print("\r" + " ".repeat(barLength) + "\r");
            err.flush();
            barLength = 0;
        }
        to.println(Text.oneLine(line));
        to.flush();
    }

    private static String count(long value, String noun) {
        return number(value) + " " + noun + (value == 1 ? "" : "s");
    }
}
