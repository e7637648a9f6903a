package io.shardgate.proxy.dev;

import io.shardgate.proxy.StartupException;
import io.shardgate.shardmap.TextFiles;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/**
 * One mongod on the loopback address. Its directory holds {@code data}, {@code mongod.log} and {@code port}, so it
 * comes back with the same address, which its replica set and the shard map have recorded. For one thread at a time.
 */
public final class Mongod implements AutoCloseable {
    private static final Duration START_LIMIT = Duration.ofMinutes(2);
    private static final int STOP_SECONDS = 20;

    private final Path binary;
    private final Path directory;
    private final List<String> arguments;
    private final int port;
    private @Nullable Process process;

    /** Starts nothing yet. */
    public Mongod(Path binary, Path directory, List<String> arguments) {
        this.binary = binary;
        this.directory = directory.toAbsolutePath();
        this.arguments = List.copyOf(arguments);
        Path portFile = directory.resolve("port");
        this.port = Files.exists(portFile) ? readPort(portFile) : Ports.choose();
    }

    private static int readPort(Path file) {
        try {
            return Integer.parseInt(TextFiles.read(file).strip());
        } catch (IOException e) {
            throw new StartupException("cannot read " + file + ": " + FileErrors.reason(e), e);
        } catch (NumberFormatException e) {
            throw new StartupException(file + " must hold the node's port; mongod.log beside it shows the last one", e);
        }
    }

    public int port() {
        return port;
    }

    /** The address as {@code HOST:PORT}. */
    public String address() {
        return Ports.HOST + ":" + port;
    }

    /** A connection string for this node alone. */
    public String uri() {
        return "mongodb://" + address() + "/?directConnection=true";
    }

    public boolean isRunning() {
        return process != null && process.isAlive();
    }

    /** Starts the process, or starts it again, and returns once it listens. A failure leaves no process. */
    public void start() {
        if (isRunning()) {
            throw new IllegalStateException("mongod already runs on " + address());
        }
        MongodLog log = MongodLog.fromEndOf(directory.resolve("mongod.log"));
        try {
            Files.createDirectories(directory.resolve("data"));
            Process started = new ProcessBuilder(command())
                    .redirectErrorStream(true)
                    .redirectOutput(ProcessBuilder.Redirect.appendTo(log.file().toFile()))
                    .start();
            process = started;
            Waiting.until("mongod to listen; see " + log.file(), START_LIMIT, () -> {
                if (!started.isAlive()) {
                    throw new StartupException("mongod for " + directory + " on " + address() + " exited with status "
                            + started.exitValue() + ": " + log.failure() + otherOwner());
                }
                return log.saysListening();
            });
            Path draft = directory.resolve("port.new");
            Files.writeString(draft, port + "\n");
            Files.move(draft, directory.resolve("port"), StandardCopyOption.ATOMIC_MOVE);
        } catch (IOException e) {
            stop();
            throw new StartupException("cannot start mongod in " + directory + ": " + FileErrors.reason(e), e);
        } catch (RuntimeException e) {
            stop();
            throw e;
        }
    }

    private List<String> command() {
        List<String> command = new ArrayList<>();
        command.addAll(
                List.of(binary.toString(), "--dbpath", directory.resolve("data").toString()));
        command.addAll(List.of("--bind_ip", Ports.HOST, "--port", Integer.toString(port), "--nounixsocket"));
        command.addAll(List.of("--wiredTigerCacheSizeGB", "0.5"));
        // A member of a set otherwise lingers for 15 s after a signal.
        command.addAll(List.of("--setParameter", "shutdownTimeoutMillisForSignaledShutdown=0"));
        command.addAll(arguments);
        return command;
    }

    /** A mongod outlives a parent that was killed outright, and keeps the port and the data. */
    private String otherOwner() {
        try {
            long pid = Long.parseLong(
                    Files.readString(directory.resolve("data/mongod.lock")).strip());
            return ProcessHandle.of(pid).isPresent()
                    ? "; process " + pid + " from an earlier run seems to hold its data still, so stop that first"
                    : "";
        } catch (IOException | NumberFormatException e) {
            return "";
        }
    }

    /** Shuts down cleanly, or by force if that takes too long. Returns once the process is gone, even if interrupted. */
    public void stop() {
        if (process != null) {
            process.destroy();
            process.onExit()
                    .completeOnTimeout(process, STOP_SECONDS, TimeUnit.SECONDS)
                    .join();
            kill();
        }
    }

    /** Ends the process as {@code kill -9} does, and returns once it is gone. */
    public void kill() {
        if (process != null) {
            process.destroyForcibly().onExit().join();
        }
    }

    @Override
    public void close() {
        stop();
    }
}
