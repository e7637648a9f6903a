package io.shardgate.proxy.cli;

import ch.qos.logback.classic.Level;
import io.shardgate.proxy.StartupException;

/** Checks the level that {@code logback.xml} reads, as Logback takes a misspelt one to mean DEBUG. */
final class LogLevel {
    private LogLevel() {}

    static void check() {
        String level = System.getenv("SHARDGATE_LOG_LEVEL");
        if (level != null && !level.isBlank() && Level.toLevel(level, null) == null) {
            throw new StartupException(
                    "SHARDGATE_LOG_LEVEL is " + Text.quote(level) + "; use ERROR, WARN, INFO, DEBUG, TRACE or OFF");
        }
    }
}
