package io.shardgate.proxy.chaos;

import com.mongodb.MongoCommandException;
import com.mongodb.MongoException;
import com.mongodb.event.CommandFailedEvent;
import com.mongodb.event.CommandListener;
import com.mongodb.event.CommandSucceededEvent;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;

/** What clients went through: their longest waits, and the errors that they or their driver saw. */
final class Experience implements CommandListener {
    private final Map<String, Long> longestMillis = new TreeMap<>();
    private final Map<String, Integer> errors = new TreeMap<>();

    synchronized void took(String kind, Duration time) {
        longestMillis.merge(kind, time.toMillis(), Math::max);
    }

    void surfaced(String kind, MongoException error) {
        count("APPLICATION " + kind + " " + describe(error));
    }

    @Override
    public void commandFailed(CommandFailedEvent event) {
        count(event.getCommandName() + " " + describe(event.getThrowable()));
    }

    @Override
    public void commandSucceeded(CommandSucceededEvent event) {
        for (String field : List.of("writeErrors", "writeConcernError")) {
            if (event.getResponse().containsKey(field)) {
                count(event.getCommandName() + " " + field + " "
                        + event.getResponse().get(field));
            }
        }
    }

    private static String describe(Throwable error) {
        return error instanceof MongoCommandException refusal
                ? refusal.getCode() + " " + refusal.getErrorCodeName() + " " + refusal.getErrorLabels()
                : error.getClass().getSimpleName();
    }

    private synchronized void count(String error) {
        errors.merge(error, 1, Integer::sum);
    }

    /** Tells of the time since the last report. */
    synchronized String report() {
        String report = "longest waits in ms " + longestMillis + ", errors " + errors;
        longestMillis.clear();
        errors.clear();
        return report;
    }
}
