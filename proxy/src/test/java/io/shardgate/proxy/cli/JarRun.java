package io.shardgate.proxy.cli;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import java.io.IOException;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** One run of the jar, in a process group of its own as under a terminal, with its output in files. */
final class JarRun implements AutoCloseable {
    static final Duration LIMIT = Duration.ofMinutes(2);

    /** A background job inherits SIGINT as ignored, and the JVM would leave it so. */
    private static final String AS_FOREGROUND_JOB = "import os, signal, sys; os.setsid();"
            + " signal.signal(signal.SIGINT, signal.SIG_DFL); os.execv(sys.argv[1], sys.argv[1:])";

    private static final Pattern READY = Pattern.compile("ready at (mongodb://\\S+) with metrics at (\\S+/metrics)");

    private final Process process;
    private final Path out;
    private final Path err;
    private final Path temporary;
    private final Set<ProcessHandle> seen = ConcurrentHashMap.newKeySet();

    JarRun(Path jar, Path mongod, String... args) throws IOException {
        Path directory = Files.createTempDirectory(jar.getParent(), "run");
        out = directory.resolve("out");
        err = directory.resolve("err");
        temporary = Files.createDirectory(directory.resolve("tmp"));
        String java = Path.of(System.getProperty("java.home"), "bin", "java").toString();
        List<String> command = new ArrayList<>(List.of("python3", "-c", AS_FOREGROUND_JOB, java));
        command.addAll(List.of("-Djava.io.tmpdir=" + temporary, "-jar", jar.toString()));
        command.addAll(List.of(args));
        ProcessBuilder builder = new ProcessBuilder(command)
                .directory(jar.getParent().toFile())
                .redirectOutput(out.toFile())
                .redirectError(err.toFile());
        builder.environment().put("MONGOD", mongod.toString());
        builder.environment()
                .keySet()
                .removeAll(Set.of("SHARDGATE_LOG_LEVEL", "JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS"));
        process = builder.start();
    }

    String out() throws IOException {
        return Files.readString(out);
    }

    String err() throws IOException {
        return Files.readString(err);
    }

    Path temporaryDirectory() {
        return temporary;
    }

    /** The connection string, once it has been printed. */
    String uri() throws IOException {
        return ready().group(1);
    }

    URI metrics() throws IOException {
        return URI.create(ready().group(2));
    }

    private Matcher ready() throws IOException {
        await().atMost(LIMIT)
                .until(() -> !process.isAlive() || READY.matcher(out()).find());
        Matcher ready = READY.matcher(out());
        assertThat(ready.find()).as("ready; stderr: %s", err()).isTrue();
        return ready;
    }

    /** The servers that it runs now. */
    List<ProcessHandle> mongods() {
        List<ProcessHandle> mongods = process.descendants()
                .filter(child -> child.info().commandLine().orElse("").contains("--dbpath"))
                .toList();
        seen.addAll(mongods);
        return mongods;
    }

    void terminate() {
        process.destroy();
    }

    void pressCtrlC() throws IOException, InterruptedException {
        Process kill = new ProcessBuilder("bash", "-c", "kill -INT -- -" + process.pid()).start();
        assertThat(kill.waitFor()).isZero();
    }

    int exitStatus() {
        await().atMost(LIMIT).until(() -> !process.isAlive());
        return process.exitValue();
    }

    /** Leaves nothing running after a failed test either. */
    @Override
    public void close() {
        process.descendants().forEach(seen::add);
        process.destroyForcibly().onExit().join();
        seen.forEach(ProcessHandle::destroyForcibly);
    }
}
