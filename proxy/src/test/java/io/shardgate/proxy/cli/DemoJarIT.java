package io.shardgate.proxy.cli;

import static com.mongodb.client.model.Sorts.descending;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import io.shardgate.proxy.dev.Demo;
import io.shardgate.proxy.dev.MongodBinary;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.bson.Document;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** {@code dev --demo} as a user runs it. */
class DemoJarIT {
    private final Path mongod = MongodBinary.find(System.err::println);

    @Test
    void itStopsCleanlyAndGoesOnWhereItStopped(@TempDir Path directory) throws Exception {
        Path jar = Files.copy(Path.of(System.getProperty("shardgate.jar")), directory.resolve("copy.jar"));
        try (JarRun first = demo(jar);
                MongoClient client = MongoClients.create(first.uri())) {
            assertThat(first.out()).contains("status  " + first.metrics().resolve("/"), Demo.DATABASE);
            client.getDatabase(Demo.DATABASE).getCollection("products").insertOne(new Document("_id", "mine"));
            awaitNewOrder(client);
            List<ProcessHandle> servers = first.mongods();
            first.pressCtrlC();
            assertThat(first.exitStatus()).isEqualTo(130);
            assertThat(servers).hasSize(1).noneMatch(ProcessHandle::isAlive);
            assertThat(first.err()).doesNotContain("The demo cannot", "Scattered request", "\tat ");
        }
        try (JarRun second = demo(jar);
                MongoClient client = MongoClients.create(second.uri())) {
            assertThat(client.getDatabase(Demo.DATABASE)
                            .getCollection("products")
                            .countDocuments(new Document("_id", "mine")))
                    .isOne();
            awaitNewOrder(client);
            assertThat(second.err()).doesNotContain("The demo cannot");
        }
    }

    private JarRun demo(Path jar) throws IOException {
        return new JarRun(
                jar, mongod, "dev", "--demo", "--shards=1", "--dir=data", "--listen=127.0.0.1:0", "--http=127.0.0.1:0");
    }

    private static void awaitNewOrder(MongoClient client) {
        MongoCollection<Document> orders = client.getDatabase(Demo.DATABASE).getCollection("orders");
        long newest = orders.find().sort(descending("_id")).first().getLong("_id");
        await().atMost(JarRun.LIMIT).until(() -> orders.countDocuments(new Document("_id", newest + 1)) == 1);
    }
}
