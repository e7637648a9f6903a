package io.shardgate.proxy.metrics;

import io.shardgate.routing.command.Command;
import io.shardgate.shardmap.Namespace;
import java.time.Duration;
import java.util.TreeSet;
import java.util.concurrent.atomic.LongAdder;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import org.slf4j.spi.LoggingEventBuilder;

/** Logs slow requests, and scattered shapes as they are first seen and each time their count has grown tenfold. */
final class QueryLog {
    private static final Logger LOG = LoggerFactory.getLogger(QueryLog.class);
    private static final int LINES_PER_SECOND = 10;
    private static final int LONGEST_NAME = 300;

    private final long slowNanos;
    private final LongAdder slow;
    private final ScatteredShapes shapes = new ScatteredShapes();
    private long second;
    private int lines;
    private long skipped;

    QueryLog(Duration threshold, Meters meters) {
        this.slowNanos = threshold.toNanos();
        this.slow = meters.counter("slow.requests", "Requests that took longer than limits.slowMillis");
    }

    ScatteredShapes shapes() {
        return shapes;
    }

    void note(Served served, String commandName) {
        Command command = served.command();
        boolean isSlow = served.nanos() > slowNanos && !served.waitsForData();
        String why = served.isData() ? served.scatteredBecause() : null;
        if (command == null || (!isSlow && why == null)) {
            return;
        }
        // Another command's subject may be a value.
        Namespace namespace = served.isData() ? served.namespace() : null;
        String collection = namespace == null ? "" : cut(namespace.toString());
        String application = cut(served.application());
        String shape = QueryShape.of(command);
        long seen = why == null
                ? 0
                : shapes.add(new ScatteredShapes.Entry(
                        collection,
                        commandName,
                        shape,
                        application,
                        why,
                        served.shards().size(),
                        1,
                        served.nanos()));
        if (isSlow) {
            slow.increment();
        }
        long leftOut = isSlow || isPowerOfTen(seen) ? takeLine() : -1;
        if (leftOut < 0) {
            return;
        }
        LoggingEventBuilder line = LOG.atInfo()
                .addKeyValue("command", commandName)
                .addKeyValue("collection", collection)
                .addKeyValue("shape", shape)
                .addKeyValue("application", application)
                .addKeyValue("shards", String.join(",", new TreeSet<>(served.shards())))
                .addKeyValue("why", why == null ? reasonForFew(served) : why)
                .addKeyValue("millis", served.nanos() / 1_000_000)
                .addKeyValue("shardMillis", served.shardNanos() / 1_000_000);
        line = seen > 0 ? line.addKeyValue("seen", seen) : line;
        line = leftOut > 0 ? line.addKeyValue("linesSkipped", leftOut) : line;
        line.log(isSlow ? "Slow request" : "Scattered request");
    }

    private static String reasonForFew(Served served) {
        return switch (served.shards().size()) {
            case 0 -> "it needed no targeting";
            case 1 -> "one shard has all that it needs";
            default -> "it works on data of several shards";
        };
    }

    private static boolean isPowerOfTen(long count) {
        return count == 1 || (count > 0 && count % 10 == 0 && isPowerOfTen(count / 10));
    }

    private static String cut(String name) {
        return name.length() <= LONGEST_NAME ? name : name.substring(0, LONGEST_NAME) + "...";
    }

    /** Negative if this second has had its lines. Otherwise how many were left out since the last. */
    private synchronized long takeLine() {
        long now = System.nanoTime() / 1_000_000_000;
        lines = now == second ? lines + 1 : 1;
        second = now;
        if (lines > LINES_PER_SECOND) {
            skipped++;
            return -1;
        }
        long leftOut = skipped;
        skipped = 0;
        return leftOut;
    }
}
