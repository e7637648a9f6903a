package io.shardgate.proxy.http;

import static org.assertj.core.api.Assertions.assertThat;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.File;
import java.io.IOException;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.TimeUnit;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import java.util.stream.StreamSupport;

/** Headless Chromium, with its own networking off and no host but this one within its reach. */
final class Chromium {
    /**
     * @param requests the address that was opened, and whatever its page then asked for
     * @param console the page's console, where a browser reports what a policy has blocked
     */
    record Visit(String dom, List<String> requests, List<String> console) {}

    private Chromium() {}

    /** Skips the test if there is no Chromium, unless one is required. */
    static Visit visit(URI page, Path directory) throws IOException, InterruptedException {
        Path dom = directory.resolve("dom.html");
        Path log = directory.resolve("log");
        Path network = directory.resolve("network.json");
        ProcessBuilder builder = new ProcessBuilder(
                        binary().toString(),
                        "--headless",
                        // The sandbox cannot start as root or in most containers.
                        "--no-sandbox",
                        "--disable-gpu",
                        "--disable-dev-shm-usage",
                        "--no-first-run",
                        "--disable-background-networking",
                        "--disable-component-update",
                        "--disable-extensions",
                        "--disable-sync",
                        "--no-proxy-server",
                        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE " + page.getHost(),
                        "--user-data-dir=" + directory.resolve("profile"),
                        "--enable-logging=stderr",
                        "--log-net-log=" + network,
                        "--dump-dom",
                        page.toString())
                .redirectOutput(dom.toFile())
                .redirectError(log.toFile());
        Process process = builder.start();
        try {
            assertThat(process.waitFor(2, TimeUnit.MINUTES))
                    .as("Chromium ended")
                    .isTrue();
            assertThat(process.exitValue()).as(Files.readString(log)).isZero();
        } finally {
            process.descendants().forEach(ProcessHandle::destroyForcibly);
            process.destroyForcibly();
        }
        return new Visit(
                Files.readString(dom),
                requests(network, "http://" + page.getAuthority()),
                Files.readAllLines(log).stream()
                        .filter(line -> line.contains(":CONSOLE"))
                        .toList());
    }

    private static List<String> requests(Path network, String origin) throws IOException {
        JsonNode log = new ObjectMapper().readTree(network.toFile());
        int start = log.at("/constants/logEventTypes/URL_REQUEST_START_JOB").asInt();
        return StreamSupport.stream(log.get("events").spliterator(), false)
                .filter(event -> event.path("type").asInt() == start)
                .map(event -> event.path("params"))
                .filter(request -> request.path("initiator").asText().equals(origin)
                        || request.path("url").asText().startsWith(origin))
                .map(request -> request.path("url").asText())
                .toList();
    }

    private static Path binary() {
        Optional<Path> found = Pattern.compile(File.pathSeparator)
                .splitAsStream(System.getenv("PATH"))
                .flatMap(directory -> Stream.of("chromium", "chromium-browser").map(name -> Path.of(directory, name)))
                .filter(Files::isExecutable)
                .findFirst();
        if (Boolean.getBoolean("shardgate.requireChromium")) {
            assertThat(found).as("chromium on PATH").isPresent();
        }
        assumeTrue(found.isPresent(), "there is no chromium on PATH");
        return found.orElseThrow();
    }
}
