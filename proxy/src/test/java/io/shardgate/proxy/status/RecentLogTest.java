package io.shardgate.proxy.status;

import static org.assertj.core.api.Assertions.assertThat;

import ch.qos.logback.classic.Level;
import ch.qos.logback.classic.spi.LoggingEvent;
import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

class RecentLogTest {
    private static final Logger LOG = LoggerFactory.getLogger(RecentLogTest.class);

    @Test
    void keepsTheLastLinesCutToSize() {
        try (RecentLog log = new RecentLog()) {
            log.start();
            for (int i = 0; i < RecentLog.MAX_LINES + 5; i++) {
                log.doAppend(new LoggingEvent(
                        "", (ch.qos.logback.classic.Logger) LOG, Level.INFO, i + " " + "x".repeat(5000), null, null));
            }
            Doc global = get(log, "global");
            assertThat(global.number("totalLinesWritten", 0)).isEqualTo(RecentLog.MAX_LINES + 5);
            assertThat(global.strings("log")).hasSize(RecentLog.MAX_LINES);
            assertThat(messages(global).get(0)).startsWith("5 x").hasSize(RecentLog.MAX_MESSAGE_LENGTH);
        }
    }

    @Test
    void startupWarningsAreTheWarningsUntilTheRouterServes() {
        try (RecentLog log = RecentLog.attach()) {
            LOG.info("plain");
            LOG.warn("early \"and\"\nquoted");
            log.endStartup();
            LOG.warn("late");
            assertThat(messages(get(log, "startupWarnings")))
                    .contains("early \"and\"\nquoted")
                    .doesNotContain("plain", "late");
            assertThat(messages(get(log, "global"))).contains("plain", "late");
        }
    }

    private static Doc get(RecentLog log, String name) {
        return log.get(Command.admin(Doc.of("getLog", name)));
    }

    private static List<String> messages(Doc reply) {
        return reply.strings("log").stream()
                .map(line -> Doc.parse(line).string("msg"))
                .toList();
    }
}
