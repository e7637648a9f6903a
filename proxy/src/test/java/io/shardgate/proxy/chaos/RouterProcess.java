package io.shardgate.proxy.chaos;

import static java.util.Objects.requireNonNull;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.ProcessBuilder.Redirect;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ThreadLocalRandom;

/** A router run from the packaged jar, which a test can kill and start again at the same address. */
public final class RouterProcess implements AutoCloseable {
    private static final Set<Integer> PORTS = ConcurrentHashMap.newKeySet();

    private final Path out;
    private final Path log;
    private final InetSocketAddress address = freeAddress();
    private final List<String> command = new ArrayList<>();
    private volatile Process process;

    /** Starts nothing yet. The output goes to files whose names begin with {@code files}. */
    public RouterProcess(Path files, String map, Map<String, String> shards) {
        out = Path.of(files + ".out");
        log = Path.of(files + ".log");
        String jar = requireNonNull(System.getProperty("shardgate.jar"), "this test needs the jar: run mvn verify");
        command.add(Path.of(System.getProperty("java.home"), "bin", "java").toString());
        command.addAll(List.of("-Xmx128m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"));
        command.addAll(List.of("-jar", jar, "serve", "--listen=" + host(), "--http=127.0.0.1:0", "--map=" + map));
        shards.forEach((name, uri) -> command.add("--shard=" + name + "=" + uri));
    }

    /** Above mongod's ports, and below those of outgoing connections, one of which could take it between two runs. */
    private static InetSocketAddress freeAddress() {
        IOException last = null;
        for (int attempt = 0; attempt < 100; attempt++) {
            int port = ThreadLocalRandom.current().nextInt(28_000, 32_000);
            try (ServerSocket socket = new ServerSocket(port, 1, InetAddress.getLoopbackAddress())) {
                if (PORTS.add(port)) {
                    return (InetSocketAddress) socket.getLocalSocketAddress();
                }
            } catch (IOException e) {
                last = e;
            }
        }
        throw new IllegalStateException("found no free port", last);
    }

    public InetSocketAddress address() {
        return address;
    }

    /** The address as {@code HOST:PORT}. */
    public String host() {
        return "127.0.0.1:" + address.getPort();
    }

    public boolean isRunning() {
        return process != null && process.isAlive();
    }

    /** Returns once the router serves. */
    public void start() {
        assertThat(isRunning()).as("already running").isFalse();
        try {
            process = new ProcessBuilder(command)
                    .redirectOutput(out.toFile())
                    .redirectError(Redirect.appendTo(log.toFile()))
                    .start();
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
        await().atMost(CrashCluster.LIMIT)
                .pollInterval(Duration.ofMillis(20))
                .until(() -> !isRunning() || Files.readString(out).contains("is ready"));
        assertThat(isRunning()).as("started; log: %s", log()).isTrue();
    }

    /** Ends the process as {@code kill -9} does, frozen or not, and returns once it is gone. */
    public void kill() {
        if (process != null) {
            process.destroyForcibly().onExit().join();
        }
    }

    /** Holds the process still, so that a test can see what a kill at this instant would interrupt. */
    public void freeze() {
        signal("STOP");
    }

    public void thaw() {
        signal("CONT");
    }

    private void signal(String name) {
        assertThat(isRunning()).as("running; log: %s", log()).isTrue();
        try {
            Process kill = new ProcessBuilder("sh", "-c", "kill -" + name + " " + process.pid()).start();
            assertThat(kill.onExit().join().exitValue()).isZero();
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    /** What all of its runs have logged. */
    public String log() {
        try {
            return Files.exists(log) ? Files.readString(log) : "";
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    @Override
    public void close() {
        kill();
    }
}
