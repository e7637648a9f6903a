package io.shardgate.proxy.consul;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.shardgate.proxy.cli.Main;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** The program in a process of its own, which logs all it can and has no Consul variable but the test's token. */
final class Launched implements AutoCloseable {
    private static final Duration LIMIT = Duration.ofMinutes(2);
    private static final Pattern READY = Pattern.compile("ready at (mongodb://\\S+) with metrics at http://(\\S+)/");

    private final Process process;
    private final Path output;

    Launched(Path directory, String... arguments) throws IOException {
        String java = Path.of(System.getProperty("java.home"), "bin", "java").toString();
        List<String> command = new ArrayList<>(List.of(
                java, "-XX:TieredStopAtLevel=1", "-cp", System.getProperty("java.class.path"), Main.class.getName()));
        command.addAll(List.of(arguments));
        output = Files.createTempFile(directory, "output", ".log");
        ProcessBuilder builder =
                new ProcessBuilder(command).redirectErrorStream(true).redirectOutput(output.toFile());
        builder.environment().keySet().removeIf(name -> name.startsWith("CONSUL_"));
        builder.environment().putAll(TestConsul.ENVIRONMENT);
        builder.environment().put("SHARDGATE_LOG_LEVEL", "TRACE");
        process = builder.start();
    }

    String output() throws IOException {
        return Files.readString(output);
    }

    String uri() throws IOException {
        return ready().group(1);
    }

    String httpAddress() throws IOException {
        return ready().group(2);
    }

    private Matcher ready() throws IOException {
        await().atMost(LIMIT)
                .until(() -> !process.isAlive() || READY.matcher(output()).find());
        Matcher ready = READY.matcher(output());
        assertThat(ready.find()).as(output()).isTrue();
        return ready;
    }

    int exitStatus() {
        await().atMost(LIMIT).until(() -> !process.isAlive());
        return process.exitValue();
    }

    void terminate() {
        process.destroy();
        exitStatus();
    }

    @Override
    public void close() {
        process.destroyForcibly().onExit().join();
    }
}
