package io.shardgate.proxy.monitoring;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.ObjectNode;
import com.fasterxml.jackson.dataformat.yaml.YAMLMapper;
import io.shardgate.proxy.TestRouter;
import java.io.File;
import java.io.IOException;
import java.net.URI;
import java.net.URLEncoder;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;

/** A real Prometheus on loopback with the shipped static config and alerts. Only targets and durations differ. */
final class Prometheus implements AutoCloseable {
    static final Duration LIMIT = Duration.ofSeconds(60);
    static final String WINDOW = "5s";

    private static final HttpClient HTTP = HttpClient.newHttpClient();
    private static final ObjectMapper JSON = new ObjectMapper();

    private final Process process;
    private final String address;

    Prometheus(Path directory, TestRouter... routers) throws IOException {
        Path log = directory.resolve("prometheus.log");
        process = new ProcessBuilder(
                        "prometheus",
                        "--config.file=" + configure(directory, routers),
                        "--storage.tsdb.path=" + directory.resolve("data"),
                        "--web.listen-address=127.0.0.1:0")
                .redirectErrorStream(true)
                .redirectOutput(log.toFile())
                .start();
        try {
            String listening = "msg=\"Listening on\".* address=(127\\.0\\.0\\.1:\\d+)\\s";
            await().atMost(LIMIT).until(() -> {
                String text = Files.readString(log);
                assertThat(process.isAlive()).as(text).isTrue();
                return text.contains("Server is ready")
                        && !PromQl.find(listening, text).isEmpty();
            });
            address = PromQl.find(listening, Files.readString(log)).get(0);
        } catch (IOException | RuntimeException | AssertionError e) {
            process.destroyForcibly();
            throw e;
        }
    }

    /** Skips the test without that program, unless the build requires it. */
    static void assumeInstalled(String program) {
        boolean found = Arrays.stream(System.getenv("PATH").split(File.pathSeparator, -1))
                .anyMatch(directory -> Files.isExecutable(Path.of(directory, program)));
        if (Boolean.getBoolean("shardgate.requirePrometheus")) {
            assertThat(found).as("%s is on the PATH", program).isTrue();
        }
        assumeTrue(found, program + " is not installed");
    }

    static String instance(TestRouter router) {
        return router.get("/health/live").uri().getAuthority();
    }

    private static Path configure(Path directory, TestRouter... routers) throws IOException {
        YAMLMapper yaml = new YAMLMapper();
        JsonNode rules = Shipped.yaml("alerts.yml");
        for (JsonNode rule : rules.findParents("alert")) {
            String expression = rule.path("expr").asText().replaceAll("\\[\\d+m]", "[" + WINDOW + "]");
            ((ObjectNode) rule).put("for", "1s").put("expr", expression);
        }
        yaml.writeValue(directory.resolve("alerts.yml").toFile(), rules);

        JsonNode config = Shipped.yaml("static.yml");
        config.withObject("/global").put("scrape_interval", "1s").put("evaluation_interval", "500ms");
        List<String> targets = Arrays.stream(routers).map(Prometheus::instance).toList();
        assertThat(config.path("scrape_configs")).hasSize(1);
        config.withObject("/scrape_configs/0")
                .putArray("static_configs")
                .addObject()
                .set("targets", yaml.valueToTree(targets));
        Path file = directory.resolve("prometheus.yml");
        yaml.writeValue(file.toFile(), config);
        return file;
    }

    /** Each series has {@code metric}, its labels, and {@code value}, a time and a number. */
    List<JsonNode> query(String expression) {
        return get("query?query=" + URLEncoder.encode(expression, UTF_8))
                .path("result")
                .valueStream()
                .toList();
    }

    List<String> labelValues(String selector, String label) {
        return get("label/" + label + "/values?match%5B%5D=" + URLEncoder.encode(selector, UTF_8))
                .valueStream()
                .map(JsonNode::asText)
                .toList();
    }

    /** Each firing alert's name and summary. */
    List<String> firing() {
        return get("alerts")
                .path("alerts")
                .valueStream()
                .filter(alert -> alert.path("state").asText().equals("firing"))
                .map(alert -> alert.at("/labels/alertname").asText() + ": "
                        + alert.at("/annotations/summary").asText())
                .toList();
    }

    /** Each rule's state after its last evaluation: ok, err or unknown. */
    List<String> ruleHealth() {
        return get("rules").findValuesAsText("health");
    }

    private JsonNode get(String path) {
        HttpRequest request = HttpRequest.newBuilder(URI.create("http://" + address + "/api/v1/" + path))
                .timeout(LIMIT)
                .build();
        HttpResponse<String> response =
                HTTP.sendAsync(request, HttpResponse.BodyHandlers.ofString()).join();
        assertThat(response.statusCode()).as("%s: %s", path, response.body()).isEqualTo(200);
        try {
            return JSON.readTree(response.body()).required("data");
        } catch (IOException e) {
            throw new AssertionError(response.body(), e);
        }
    }

    @Override
    public void close() {
        process.destroyForcibly().onExit().join();
    }
}
