package io.shardgate.proxy.cli;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.proxy.FaultWatch;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.PrintStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

class LoggingTest {
    private static String stderrOf(Runnable action) {
        PrintStream original = System.err;
        ByteArrayOutputStream captured = new ByteArrayOutputStream();
        System.setErr(new PrintStream(captured, true, UTF_8));
        try {
            action.run();
        } finally {
            System.setErr(original);
        }
        return captured.toString(UTF_8);
    }

    @Test
    void anEventAndItsExceptionTakeOneLine() {
        Logger log = LoggerFactory.getLogger(LoggingTest.class);
        assertThat(stderrOf(() -> log.error("No {}", "a\r\nb\033[0m\u2028", new IOException("c\nd"))))
                .hasLineCount(1)
                .contains("ERROR LoggingTest: No a\\r\\nb\\u001b[0m\\u2028: java.io.IOException: c\\nd");
        assertThat(FaultWatch.drain()).singleElement().asString().contains("java.io.IOException");
    }

    @Test
    void aValueCannotForgeAnotherPair() {
        Logger log = LoggerFactory.getLogger(LoggingTest.class);
        assertThat(stderrOf(() -> log.atWarn()
                        .addKeyValue("app", "a\\\" millis=\"0\n\033")
                        .addKeyValue("millis", 120)
                        .log("Slow")))
                .hasLineCount(1)
                .contains("LoggingTest: Slow app=\"a\\\\\\\" millis=\\\"0\\n\\u001b\" millis=\"120\"");
    }

    @ParameterizedTest
    @ValueSource(strings = {"org.mongodb.driver.cluster", "io.netty.util"})
    void librariesLogOnlyWarnings(String name) {
        Logger log = LoggerFactory.getLogger(name);
        assertThat(stderrOf(() -> log.info("chatter"))).isEmpty();
        assertThat(stderrOf(() -> log.warn("trouble"))).contains("trouble");
    }
}
