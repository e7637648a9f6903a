package io.shardgate.proxy.cli;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import ch.qos.logback.classic.Level;
import ch.qos.logback.classic.Logger;
import ch.qos.logback.classic.spi.LoggingEvent;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.Arrays;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.slf4j.LoggerFactory;
import org.slf4j.event.KeyValuePair;
import picocli.CommandLine;

class JsonLogTest {
    private static final ObjectMapper JSON = new ObjectMapper();

    private static JsonNode encode(String message, Throwable cause, KeyValuePair... pairs) throws IOException {
        Logger logger = (Logger) LoggerFactory.getLogger("io.shardgate.Some");
        LoggingEvent event = new LoggingEvent("", logger, Level.WARN, "Saw {}", cause, new Object[] {message});
        event.setInstant(Instant.parse("2026-03-01T10:00:00Z"));
        event.setThreadName("loop");
        Arrays.stream(pairs).forEach(event::addKeyValuePair);
        String line = new String(new JsonLineEncoder().encode(event), UTF_8);
        assertThat(line).matches("\\{[ -~]*}\n");
        return JSON.readTree(line);
    }

    private static LogFormat format(String... flags) {
        ServeCommand serve = new ServeCommand(new Lifetime());
        new CommandLine(serve).parseArgs(flags);
        return serve.logFormat();
    }

    @Test
    void pairsAreFieldsThatKeepTheirTypes() throws IOException {
        JsonNode line = encode(
                "it",
                null,
                new KeyValuePair("millis", 120L),
                new KeyValuePair("share", 0.5),
                new KeyValuePair("ratio", Double.NaN),
                new KeyValuePair("scattered", true),
                new KeyValuePair("shards", List.of("a", "b")),
                new KeyValuePair("app", null));
        assertThat(line).isEqualTo(JSON.readTree("""
                {"time": "2026-03-01T10:00:00.000Z", "level": "WARN", "logger": "io.shardgate.Some", "thread": "loop",
                 "message": "Saw it", "millis": 120, "share": 0.5, "ratio": "NaN", "scattered": true,
                 "shards": ["a", "b"], "app": null}"""));
    }

    @Test
    void anyTextSurvivesOnOneLine() throws IOException {
        String text = "\"}\r\n{\\ \033[0m \u2028 \u0085 é 😀 \ud800";
        JsonNode line = encode(text, new IOException("outer", new IOException(text)), new KeyValuePair("app", text));
        assertThat(line.get("message").asText()).isEqualTo("Saw " + text);
        assertThat(line.get("app").asText()).isEqualTo(text);
        assertThat(line.get("exception").asText()).contains("IOException: outer", text, "anyTextSurvivesOnOneLine");
    }

    @Test
    void aPairHidesNoOtherField() throws IOException {
        JsonNode line = encode("it", null, new KeyValuePair("level", "local"));
        assertThat(line.get("level").asText()).isEqualTo("WARN");
        assertThat(line.get("level_").asText()).isEqualTo("local");
    }

    @Test
    void theFlagWinsOverTheKey(@TempDir Path directory) throws IOException {
        String config = "--config=" + Files.writeString(directory.resolve("c.yaml"), "logFormat: JSON");
        assertThat(format()).isEqualTo(LogFormat.TEXT);
        assertThat(format("--log-format=json")).isEqualTo(LogFormat.JSON);
        assertThat(format(config)).isEqualTo(LogFormat.JSON);
        assertThat(format(config, "--log-format=text")).isEqualTo(LogFormat.TEXT);
    }

    @Test
    void anUnknownFormatIsRefused(@TempDir Path directory) throws IOException {
        Path file = Files.writeString(directory.resolve("c.yaml"), "\nlogFormat: xml");
        assertThatThrownBy(() -> ConfigFile.read(file)).hasMessageContainingAll("c.yaml:2", "'xml'", "text or json");
        assertThatThrownBy(() -> format("--log-format=xml")).hasMessageContainingAll("--log-format", "text or json");
    }
}
