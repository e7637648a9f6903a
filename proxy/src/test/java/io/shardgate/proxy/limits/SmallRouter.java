package io.shardgate.proxy.limits;

import static java.util.Objects.requireNonNull;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.chaos.RouterProcess;
import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.lang.ProcessBuilder.Redirect;
import java.net.InetSocketAddress;
import java.net.URI;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;

/** The packaged jar over the shared cluster, in a heap of 256 MB. It starts again at the same address. */
final class SmallRouter implements AutoCloseable {
    static final Duration LIMIT = Duration.ofMinutes(2);

    private final Path out;
    private final Path log;
    private final InetSocketAddress address;
    private Process process;

    SmallRouter(Path files) {
        out = Path.of(files + ".out");
        log = Path.of(files + ".log");
        address = new RouterProcess(files, "", Map.of()).address();
        start();
    }

    void start() {
        List<String> command = List.of(
                Path.of(System.getProperty("java.home"), "bin", "java").toString(),
                "-Xmx256m",
                "-XX:TieredStopAtLevel=1",
                "-XX:ActiveProcessorCount=2",
                "-XX:+ExitOnOutOfMemoryError",
                "-jar",
                requireNonNull(System.getProperty("shardgate.jar"), "this test needs the jar: run mvn verify"),
                "serve",
                "--listen=" + host(),
                "--http=127.0.0.1:0",
                "--map=" + TestCluster.map());
        try {
            process = new ProcessBuilder(command)
                    .redirectOutput(out.toFile())
                    .redirectError(Redirect.appendTo(log.toFile()))
                    .start();
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
        await().atMost(LIMIT).until(() -> !process.isAlive() || read(out).contains("/metrics"));
        assertHealthy();
    }

    InetSocketAddress address() {
        return address;
    }

    String host() {
        return "127.0.0.1:" + address.getPort();
    }

    /** The value of a series; 0 if there is none yet. */
    double metric(String series) throws IOException {
        URI metrics = URI.create(read(out).strip().replaceFirst("(?s).* ", ""));
        try (InputStream body = metrics.toURL().openStream()) {
            return new String(body.readAllBytes(), StandardCharsets.UTF_8)
                    .lines()
                    .filter(line -> line.startsWith(series + " "))
                    .mapToDouble(line -> Double.parseDouble(line.substring(series.length())))
                    .sum();
        }
    }

    void assertHealthy() {
        assertThat(process.isAlive()).as("running; %s %s", read(out), log()).isTrue();
        assertThat(log()).doesNotContain("OutOf", " ERROR ");
    }

    String log() {
        return read(log);
    }

    /** Sends SIGTERM, and gives the exit status. */
    int terminate() {
        process.destroy();
        await().atMost(LIMIT).until(() -> !process.isAlive());
        return process.exitValue();
    }

    private static String read(Path file) {
        try {
            return Files.readString(file);
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    /** A killed router's lease would hold up the shared cluster's next change. */
    @Override
    public void close() {
        try {
            terminate();
        } finally {
            process.destroyForcibly();
        }
    }
}
