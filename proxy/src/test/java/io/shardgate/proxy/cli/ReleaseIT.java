package io.shardgate.proxy.cli;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.fasterxml.jackson.databind.ObjectMapper;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.proxy.dev.ReplicaSet;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.bson.Document;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** The release archive, unpacked elsewhere and run with nothing but Java and a shell. */
class ReleaseIT {
    private static final Pattern READY = Pattern.compile("ready at (mongodb://\\S+) ");

    @TempDir
    Path directory;

    private Path unpack() throws IOException, InterruptedException {
        Path archive = Path.of(System.getProperty("shardgate.archive"));
        Path target = Files.createDirectory(directory.resolve("some where"));
        Process tar = new ProcessBuilder("tar", "-xzf", archive.toString(), "-C", target.toString()).start();
        assertThat(tar.waitFor()).isZero();
        return target.resolve(archive.getFileName().toString().replace(".tar.gz", ""));
    }

    /** A directory for the PATH, with Java and the tools that the launcher calls. */
    private Path tools() throws IOException {
        Path tools = Files.createDirectory(directory.resolve("tools"));
        Files.createSymbolicLink(tools.resolve("java"), Path.of(System.getProperty("java.home"), "bin", "java"));
        for (String name : List.of("bash", "dirname", "readlink")) {
            Path tool = Arrays.stream(System.getenv("PATH").split(File.pathSeparator, -1))
                    .map(entry -> Path.of(entry, name))
                    .filter(Files::isExecutable)
                    .findFirst()
                    .orElseThrow();
            Files.createSymbolicLink(tools.resolve(name), tool);
        }
        return tools;
    }

    @Test
    void servesThroughALinkToItsLauncherAndLogsJson() throws Exception {
        Path release = unpack();
        for (String file : List.of("LICENSE", ".dockerignore", "docs/deploying.md", "deploy/Dockerfile")) {
            assertThat(release.resolve(file)).isNotEmptyFile();
        }
        Path launcher = Files.createSymbolicLink(directory.resolve("shardgate"), release.resolve("bin/shardgate"));
        Path log = directory.resolve("log");
        Path mongod = MongodBinary.find(System.err::println);
        try (ReplicaSet set = ReplicaSet.start(mongod, "only", directory.resolve("only"), 1)) {
            ProcessBuilder serve = new ProcessBuilder(
                            launcher.toString(),
                            "serve",
                            "--config=" + release.resolve("deploy/shardgate.yaml"),
                            "--listen=127.0.0.1:0",
                            "--http=127.0.0.1:0",
                            "--map=file:the map",
                            "--shard=only=" + set.uri(),
                            "--log-format=json")
                    .directory(directory.toFile())
                    .redirectErrorStream(true)
                    .redirectOutput(log.toFile());
            serve.environment().clear();
            serve.environment().put("PATH", tools().toString());
            Process router = serve.start();
            try {
                assertStores(uri(router, log), set);
                router.destroy();
                await().atMost(JarRun.LIMIT).until(() -> !router.isAlive());
                assertThat(router.exitValue()).isEqualTo(143);
            } finally {
                router.destroyForcibly().onExit().join();
            }
        }
        assertThat(Files.readAllLines(log))
                .map(line -> new ObjectMapper().readTree(line).get("message").asText())
                .anyMatch(message -> message.startsWith("Draining"));
    }

    private static String uri(Process router, Path log) throws IOException {
        await().atMost(JarRun.LIMIT)
                .until(() -> !router.isAlive()
                        || READY.matcher(Files.readString(log)).find());
        Matcher ready = READY.matcher(Files.readString(log));
        assertThat(ready.find()).as("ready: %s", Files.readString(log)).isTrue();
        return ready.group(1);
    }

    private static void assertStores(String uri, ReplicaSet set) {
        Document person = new Document("_id", 1);
        try (MongoClient client = MongoClients.create(uri);
                MongoClient direct = MongoClients.create(set.uri())) {
            client.getDatabase("demo").getCollection("people").insertOne(person);
            assertThat(direct.getDatabase("demo").getCollection("people").find())
                    .containsExactly(person);
        }
    }
}
