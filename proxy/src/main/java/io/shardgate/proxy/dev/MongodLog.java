package io.shardgate.proxy.dev;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.shardgate.proxy.StartupException;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** What one run of mongod has written to its log file, which earlier runs share. */
record MongodLog(Path file, long start) {
    private static final Pattern SEVERE = Pattern.compile("\"s\":\"[EF]\".*?\"msg\":(.*)}");

    static MongodLog fromEndOf(Path file) {
        return new MongodLog(file, file.toFile().length());
    }

    /** Unlike an open port, this cannot be some other process's doing. */
    boolean saysListening() {
        return text().contains("\"Waiting for connections\"");
    }

    /** The first error, or else the first line that is not a log record, such as a complaint about an argument. */
    String failure() {
        String text = text();
        Matcher severe = SEVERE.matcher(text);
        if (severe.find()) {
            return severe.group(1);
        }
        return text.lines().filter(line -> !line.startsWith("{")).findFirst().orElse("it logged no error");
    }

    private String text() {
        try (InputStream in = Files.newInputStream(file)) {
            in.skipNBytes(start);
            return new String(in.readAllBytes(), UTF_8);
        } catch (IOException e) {
            throw new StartupException("cannot read " + file + ": " + FileErrors.reason(e), e);
        }
    }
}
