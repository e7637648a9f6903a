package io.shardgate.proxy.cli;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.catchThrowable;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.ObjectNode;
import io.shardgate.proxy.Settings;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.yaml.snakeyaml.Yaml;
import picocli.CommandLine;

/** Puts each config and command line in {@code deploy} through the real parser, and holds its surroundings to it. */
class ShippedConfigsTest {
    private static final Path DEPLOY = Path.of("..", "deploy");
    private static final Path EXAMPLE = DEPLOY.resolve("shardgate.yaml");
    private static final String INSTALLED = "/etc/shardgate/shardgate.yaml";
    private static final int SECONDS_TO_CLOSE = 10;
    private static final ObjectMapper JSON = new ObjectMapper();

    @TempDir
    Path directory;

    /** The settings of a serve command line, with the file in place of the installed one. */
    private static Settings check(List<String> command, Path file) {
        assertThat(command).startsWith("serve").contains(INSTALLED);
        String[] flags = command.stream()
                .skip(1)
                .map(word -> word.equals(INSTALLED) ? file.toString() : word.replace("$(NODE_IP)", "127.0.0.1"))
                .toArray(String[]::new);
        StringWriter output = new StringWriter();
        int status = new CommandLine(new ConfigCommand.Check())
                .setOut(new PrintWriter(output))
                .setErr(new PrintWriter(output))
                .execute(flags);
        assertThat(status).as("%s", output).isZero();
        ServeCommand serve = new ServeCommand(new Lifetime());
        new CommandLine(serve).parseArgs(flags);
        return serve.settings();
    }

    private static void assertTimeToDrain(String seconds, Settings settings) {
        assertThat(Long.parseLong(seconds))
                .isGreaterThanOrEqualTo(settings.limits().drain().toSeconds() + SECONDS_TO_CLOSE);
    }

    /** SnakeYAML, unlike Jackson, follows aliases. */
    private static List<JsonNode> documents(String file) throws IOException {
        List<JsonNode> documents = new ArrayList<>();
        new Yaml().loadAll(Files.readString(DEPLOY.resolve(file))).forEach(one -> documents.add(JSON.valueToTree(one)));
        return documents;
    }

    private static List<String> words(JsonNode array) {
        return array.valueStream().map(JsonNode::asText).toList();
    }

    private static String line(String file, String start) throws IOException {
        Matcher line = Pattern.compile("(?m)^" + Pattern.quote(start) + "(.*)")
                .matcher(Files.readString(DEPLOY.resolve(file)));
        assertThat(line.find()).as("%s in %s", start, file).isTrue();
        return line.group(1);
    }

    /** A key that is left out has no space after its '#', unless it lies within a section that is left out. */
    private static String wholeExample() throws IOException {
        return Files.readString(EXAMPLE).replaceAll("(?m)^( *)#(?=\\w|  )", "$1");
    }

    @Test
    void theExampleLoadsWithEveryKeySet() throws IOException {
        Config config = ConfigFile.read(Files.writeString(directory.resolve("c.yaml"), wholeExample()));
        assertThat(config.shards()).isNotEmpty();
        assertThat(config.security().users()).isNotEmpty();
    }

    /** The parser lists a section's keys when it meets one that is like none of them. */
    @ParameterizedTest
    @ValueSource(strings = {"", "/limits", "/tls", "/shardTls", "/account"})
    void theExampleShowsEveryKey(String section) throws IOException {
        JsonNode example = JSON.valueToTree(new Yaml().load(wholeExample()));
        List<String> shown = new ArrayList<>();
        example.at(section).fieldNames().forEachRemaining(shown::add);
        if (section.equals("/account")) {
            example.at("/users/0").fieldNames().forEachRemaining(shown::add);
        }
        ((ObjectNode) example.at(section)).put("zzzzzzzz", 1);
        Path file = Files.writeString(directory.resolve("c.yaml"), example.toString());
        String complaint = catchThrowable(() -> ConfigFile.read(file)).getMessage();
        assertThat(shown).contains(complaint.replaceFirst(".*the keys are ", "").split(", ", -1));
    }

    @Test
    void theUnitRunsTheExample() throws IOException {
        String flags = line("shardgate.service", "ExecStart=/opt/shardgate/bin/shardgate ");
        Settings settings = check(List.of(flags.split(" ", -1)), EXAMPLE);
        assertTimeToDrain(line("shardgate.service", "TimeoutStopSec="), settings);
        assertThat(settings.map()).isEqualTo("file:/var/lib/" + line("shardgate.service", "StateDirectory="));
    }

    @Test
    void theImageRunsTheExample() throws IOException {
        check(words(JSON.readTree(line("Dockerfile", "CMD "))), EXAMPLE);
    }

    @ParameterizedTest
    @ValueSource(strings = {"router1", "router2"})
    void composeRunsARouterOverItsShards(String name) throws IOException {
        JsonNode services = documents("compose/compose.yaml").get(0).get("services");
        JsonNode router = services.get(name);
        String mounted = router.at("/volumes/0").asText().replace(":" + INSTALLED + ":ro", "");
        Settings settings =
                check(words(router.get("command")), DEPLOY.resolve("compose").resolve(mounted));
        assertTimeToDrain(router.get("stop_grace_period").asText().replace("s", ""), settings);
        assertThat(words(router.get("ports")))
                .map(port -> Integer.valueOf(port.replaceFirst(".*:", "")))
                .containsExactly(settings.listen().getPort(), settings.http().getPort());
        assertThat(settings.shards()).hasSize(3).allSatisfy((shard, uri) -> {
            assertThat(uri).isEqualTo("mongodb://" + shard + ":27017/?replicaSet=" + shard);
            assertThat(words(services.at("/" + shard + "/command"))).containsSequence("--replSet", shard);
        });
    }

    @Test
    void composePublishesOnLoopbackOnly() throws IOException {
        assertThat(documents("compose/compose.yaml").get(0).get("services").findValues("ports"))
                .flatMap(ShippedConfigsTest::words)
                .isNotEmpty()
                .allMatch(port -> port.startsWith("127.0.0.1:"));
    }

    @Test
    void kubernetesRunsItsConfigMap() throws IOException {
        JsonNode files = documents("kubernetes/config.yaml").get(0).get("data");
        Path file = Files.writeString(
                directory.resolve("shardgate.yaml"), files.get("shardgate.yaml").asText());
        for (String secret : List.of("shardgate-password", "app-password")) {
            Files.writeString(directory.resolve(secret), "hunter2");
        }
        JsonNode pod = documents("kubernetes/routers.yaml").stream()
                .filter(document -> document.get("kind").asText().equals("StatefulSet"))
                .findFirst()
                .orElseThrow()
                .at("/spec/template/spec");
        JsonNode router = pod.at("/containers/0");
        Settings settings = check(words(router.get("args")), file);
        assertTimeToDrain(pod.get("terminationGracePeriodSeconds").asText(), settings);
        assertThat(router.get("ports"))
                .map(port -> Map.entry(
                        port.get("name").asText(), port.get("containerPort").asInt()))
                .containsExactly(
                        Map.entry("mongodb", settings.listen().getPort()),
                        Map.entry("http", settings.http().getPort()));
        assertThat(settings.http().getAddress().isAnyLocalAddress()).isTrue();
    }
}
