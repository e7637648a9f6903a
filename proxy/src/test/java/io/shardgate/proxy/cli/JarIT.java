package io.shardgate.proxy.cli;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.proxy.dev.ReplicaSet;
import java.io.IOException;
import java.net.HttpURLConnection;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.Proxy;
import java.net.ServerSocket;
import java.net.Socket;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.jar.JarFile;
import java.util.stream.IntStream;
import org.bson.Document;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** The packaged jar, copied elsewhere and run as a user runs it. */
class JarIT {
    private static final String ANY_LISTEN = "--listen=127.0.0.1:0";
    private static final String ANY_HTTP = "--http=127.0.0.1:0";

    private final Path mongod = MongodBinary.find(System.err::println);
    private final List<JarRun> runs = new ArrayList<>();
    private Path directory;
    private Path jar;

    @BeforeEach
    void copyTheJar(@TempDir Path temporary) throws IOException {
        directory = Files.createDirectory(temporary.toRealPath().resolve("some where"));
        jar = Files.copy(Path.of(System.getProperty("shardgate.jar")), directory.resolve("copy.jar"));
    }

    @AfterEach
    void endTheRuns() {
        runs.forEach(JarRun::close);
    }

    private JarRun run(String... args) throws IOException {
        JarRun run = new JarRun(jar, mongod, args);
        runs.add(run);
        return run;
    }

    private static String failure(JarRun run) throws IOException {
        assertThat(run.exitStatus()).isIn(1, 2);
        assertThat(run.err()).startsWith("shardgate: ").hasLineCount(1).doesNotContain("\\tat ");
        return run.err();
    }

    private void assertNoMongodIsLeft() {
        assertThat(ProcessHandle.allProcesses()
                        .map(process -> process.info().commandLine().orElse("")))
                .filteredOn(command -> command.contains(directory.toString()))
                .isEmpty();
    }

    private static MongoCollection<Document> people(MongoClient client) {
        return client.getDatabase("demo").getCollection("people");
    }

    private static int httpStatus(URI uri) throws IOException {
        HttpURLConnection connection = (HttpURLConnection) uri.toURL().openConnection(Proxy.NO_PROXY);
        try {
            return connection.getResponseCode();
        } finally {
            connection.disconnect();
        }
    }

    @Test
    void printsHelpAndVersion() throws IOException {
        JarRun help = run("--help");
        assertThat(help.exitStatus()).isZero();
        assertThat(help.out()).contains("dev", "serve", "--version");

        JarRun serveHelp = run("serve", "--help");
        assertThat(serveHelp.exitStatus()).isZero();
        assertThat(serveHelp.out())
                .contains("--config", "--listen", "--http", "--map", "--shard=", "--enable-test-commands");

        JarRun version = run("--version");
        assertThat(version.exitStatus()).isZero();
        try (JarFile file = new JarFile(jar.toFile())) {
            String packaged = file.getManifest().getMainAttributes().getValue("Implementation-Version");
            assertThat(version.out()).isEqualTo("shardgate " + packaged + "\n");
        }
    }

    @Test
    void aWrongFlagOrConfigGetsOneLine() throws IOException {
        assertThat(failure(run("dev", "--colour"))).contains("--colour");
        Files.writeString(directory.resolve("bad.yaml"), "map: file:map\nshard: {}\n");
        assertThat(failure(run("serve", ANY_LISTEN, ANY_HTTP, "--config", "bad.yaml")))
                .contains("bad.yaml:2:", "did you mean 'shards'");
    }

    @Test
    void aPortInUseGetsOneLineBeforeAnythingStarts() throws IOException {
        try (ServerSocket taken = new ServerSocket(0, 1, InetAddress.getLoopbackAddress())) {
            String address = "127.0.0.1:" + taken.getLocalPort();
            assertThat(failure(run("dev", "--listen", address, ANY_HTTP, "--dir=data")))
                    .contains(address, "in use");
            assertThat(failure(run("serve", ANY_LISTEN, "--http", address, "--map=file:data")))
                    .contains(address, "in use");
        }
        assertThat(directory.resolve("data")).doesNotExist();
    }

    @Test
    void anUnreachableShardGetsOneLineWithoutItsPassword() throws IOException {
        // Bound but not listening: it refuses connections, and no other process can take it meanwhile.
        try (Socket closed = new Socket()) {
            closed.bind(new InetSocketAddress(InetAddress.getLoopbackAddress(), 0));
            String shard = "faraway=mongodb://me:hunter2@127.0.0.1:" + closed.getLocalPort() + "/?replicaSet=faraway";
            assertThat(failure(run("serve", ANY_LISTEN, ANY_HTTP, "--map=file:map", "--shard", shard)))
                    .contains("faraway")
                    .doesNotContain("hunter2");
        }
    }

    @Test
    void devKeepsItsDataAndAllItsShardsAcrossARestart() throws Exception {
        List<Document> people =
                IntStream.range(0, 50).mapToObj(id -> new Document("_id", id)).toList();

        JarRun first = run("dev", "--shards=2", "--dir=my data", ANY_LISTEN, ANY_HTTP);
        try (MongoClient client = MongoClients.create(first.uri())) {
            client.getDatabase("admin")
                    .runCommand(new Document("shardCollection", "demo.people")
                            .append("key", new Document("_id", "hashed")));
            people(client).insertMany(people);
        }
        assertThat(first.mongods()).hasSize(2);
        assertThat(failure(run("dev", "--dir=my data", ANY_LISTEN, ANY_HTTP))).contains("another dev cluster");
        first.pressCtrlC();
        assertThat(first.exitStatus()).isEqualTo(130);
        assertThat(first.out()).contains("mongosh", "sh.shardCollection");
        assertNoMongodIsLeft();

        JarRun second = run("dev", "--shards=1", "--dir=my data", ANY_LISTEN, ANY_HTTP);
        try (MongoClient client = MongoClients.create(second.uri())) {
            assertThat(people(client).find()).containsExactlyInAnyOrderElementsOf(people);
        }
        assertThat(second.mongods()).hasSize(2);
        second.terminate();
        assertThat(second.exitStatus()).isEqualTo(143);
        assertNoMongodIsLeft();
    }

    @Test
    void twoDevClustersRunAtOnceAndRemoveTheirData() throws IOException {
        List<JarRun> both =
                List.of(run("dev", "--shards=1", ANY_LISTEN, ANY_HTTP), run("dev", "--shards=1", ANY_LISTEN, ANY_HTTP));
        for (JarRun run : both) {
            try (MongoClient client = MongoClients.create(run.uri())) {
                people(client).insertOne(new Document("_id", 1));
                assertThat(people(client).find()).hasSize(1);
            }
            assertThat(run.mongods()).hasSize(1);
            assertThat(run.temporaryDirectory()).isDirectoryContaining("glob:**/shardgate-dev-*");
        }
        for (JarRun run : both) {
            run.terminate();
            assertThat(run.exitStatus()).isEqualTo(143);
            assertThat(run.temporaryDirectory()).isEmptyDirectory();
        }
        assertNoMongodIsLeft();
    }

    @ParameterizedTest
    @ValueSource(booleans = {true, false})
    void aSignalDuringStartupLeavesNothing(boolean ctrlC) throws Exception {
        JarRun run = run("dev", ANY_LISTEN, ANY_HTTP);
        await().atMost(JarRun.LIMIT)
                .pollInterval(Duration.ofMillis(10))
                .until(() -> !run.mongods().isEmpty());
        if (ctrlC) {
            run.pressCtrlC();
        } else {
            run.terminate();
        }
        assertThat(run.exitStatus()).isNotZero();
        assertNoMongodIsLeft();
        assertThat(run.temporaryDirectory()).isEmptyDirectory();
        assertThat(run.err()).doesNotContain("Exception");
    }

    @Test
    void serveRunsFromAConfigFile() throws IOException {
        Document person = new Document("_id", 1);
        try (ReplicaSet set = ReplicaSet.start(mongod, "only", directory.resolve("only"), 1);
                MongoClient direct = MongoClients.create(set.uri())) {
            Files.writeString(directory.resolve("router.yaml"), """
                    listen: 127.0.0.1:0
                    http: 127.0.0.1:0
                    map: file:%s
                    shards:
                      only: %s
                    """.formatted(directory.resolve("map"), set.uri()));
            JarRun run = run("serve", "--config", "router.yaml");
            try (MongoClient client = MongoClients.create(run.uri())) {
                people(client).insertOne(person);
            }
            assertThat(people(direct).find()).containsExactly(person);
            assertThat(httpStatus(run.metrics())).isEqualTo(200);
            run.terminate();
            assertThat(run.exitStatus()).isEqualTo(143);
        }
    }
}
