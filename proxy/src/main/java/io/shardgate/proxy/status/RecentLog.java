package io.shardgate.proxy.status;

import ch.qos.logback.classic.Level;
import ch.qos.logback.classic.Logger;
import ch.qos.logback.classic.spi.ILoggingEvent;
import ch.qos.logback.classic.spi.IThrowableProxy;
import ch.qos.logback.core.AppenderBase;
import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;

/** The last lines of the log, for getLog. Each is JSON with the fields that tools look for in a server's log. */
public final class RecentLog extends AppenderBase<ILoggingEvent> implements AutoCloseable {
    static final int MAX_LINES = 1024;
    static final int MAX_MESSAGE_LENGTH = 1024;

    private final Ring global = new Ring();
    private final Ring startupWarnings = new Ring();
    private volatile boolean starting = true;

    /** Listens to the process's log until it is closed. */
    public static RecentLog attach() {
        RecentLog log = new RecentLog();
        log.setContext(root().getLoggerContext());
        log.start();
        root().addAppender(log);
        return log;
    }

    public void endStartup() {
        starting = false;
    }

    private static @Nullable Doc attributesOf(ILoggingEvent event) {
        if (event.getKeyValuePairs() == null) {
            return null;
        }
        DocBuilder attributes = new DocBuilder();
        event.getKeyValuePairs()
                .forEach(pair ->
                        attributes.add(pair.key, pair.value instanceof Long ? pair.value : String.valueOf(pair.value)));
        return attributes.build();
    }

    @Override
    protected void append(ILoggingEvent event) {
        IThrowableProxy failure = event.getThrowableProxy();
        String message = event.getFormattedMessage()
                + (failure == null ? "" : ": " + failure.getClassName() + ": " + failure.getMessage());
        String line = Doc.of(
                        "t",
                        event.getInstant(),
                        "s",
                        event.getLevel().toString().substring(0, 1),
                        "c",
                        event.getLoggerName().substring(event.getLoggerName().lastIndexOf('.') + 1),
                        "ctx",
                        event.getThreadName(),
                        "msg",
                        message.substring(0, Math.min(message.length(), MAX_MESSAGE_LENGTH)),
                        "attr",
                        attributesOf(event))
                .toBson()
                .toJson();
        global.add(line);
        if (starting && event.getLevel().isGreaterOrEqual(Level.WARN)) {
            startupWarnings.add(line);
        }
    }

    public Doc get(Command getLog) {
        return switch (getLog.subject().asString()) {
            case "*" -> Doc.of("names", List.of("global", "startupWarnings"));
            case "global" -> global.read();
            case "startupWarnings" -> startupWarnings.read();
            default -> throw ErrorCode.OPERATION_FAILED.error("the router's logs are global and startupWarnings");
        };
    }

    @Override
    public void close() {
        root().detachAppender(this);
        stop();
    }

    private static Logger root() {
        return (Logger) LoggerFactory.getLogger(Logger.ROOT_LOGGER_NAME);
    }

    private static final class Ring {
        private final Deque<String> lines = new ArrayDeque<>();
        private long written;

        synchronized void add(String line) {
            if (lines.size() == MAX_LINES) {
                lines.removeFirst();
            }
            lines.add(line);
            written++;
        }

        synchronized Doc read() {
            return Doc.of("totalLinesWritten", written, "log", List.copyOf(lines));
        }
    }
}
