package io.shardgate.proxy.dev;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import io.shardgate.proxy.StartupException;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import org.bson.Document;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ReplicaSetIT {
    private final Path binary = MongodBinary.find(System.err::println);

    @TempDir
    Path directory;

    @AfterEach
    void noProcessIsLeft() {
        assertThat(ProcessHandle.current()
                        .children()
                        .map(child -> child.info().commandLine().orElse("")))
                .noneMatch(command -> command.contains(directory.toString()));
    }

    private static MongoCollection<Document> items(MongoClient client) {
        return client.getDatabase("test").getCollection("items");
    }

    @Test
    void threeNodesOutliveTheirPrimaryAndTakeItBack() {
        Document item = new Document("_id", 1);
        try (ReplicaSet set = ReplicaSet.start(binary, "three", directory, 3);
                MongoClient client = MongoClients.create(set.uri() + "&w=majority")) {
            items(client).insertOne(item);
            Mongod killed = set.primary();
            killed.kill();
            assertThat(killed.isRunning()).isFalse();
            assertThat(set.primary()).isNotSameAs(killed).isIn(set.members());
            assertThat(items(client).find()).containsExactly(item);

            items(client).insertOne(new Document("_id", 2));
            killed.start();
            try (MongoClient direct = MongoClients.create(killed.uri())) {
                await().atMost(Duration.ofMinutes(1))
                        .ignoreExceptions()
                        .untilAsserted(() -> assertThat(items(direct).find()).hasSize(2));
            }
        }
    }

    @Test
    void aSetComesBackWithItsAddressAndDataOnceItsPortIsFree() throws IOException {
        Document item = new Document("_id", 1);
        ReplicaSet first = ReplicaSet.start(binary, "one", directory, 1);
        try (first;
                MongoClient client = MongoClients.create(first.uri())) {
            items(client).insertOne(item);
        }
        Mongod node = first.members().get(0);
        try (ServerSocket squatter = new ServerSocket()) {
            squatter.bind(new InetSocketAddress(InetAddress.getLoopbackAddress(), node.port()));
            assertThatThrownBy(() -> ReplicaSet.start(binary, "one", directory, 1))
                    .isInstanceOf(StartupException.class)
                    .hasMessageContainingAll(node.address(), "in use");
        }
        try (ReplicaSet second = ReplicaSet.start(binary, "one", directory, 1);
                MongoClient client = MongoClients.create(second.uri())) {
            assertThat(second.uri()).isEqualTo(first.uri());
            assertThat(items(client).find()).containsExactly(item);
        }
    }

    @Test
    void aWrongArgumentIsReportedInMongodsWords() {
        assertThatThrownBy(() -> ReplicaSet.start(binary, "one", directory, 1, "--noSuchOption"))
                .isInstanceOf(StartupException.class)
                .hasMessageContaining("--noSuchOption");
    }

    @Test
    void oneShardThatCannotStartStopsTheOthers() throws IOException {
        Files.writeString(
                Files.createDirectories(directory.resolve("shard1/node0/data")).resolve("storage.bson"), "x");
        assertThatThrownBy(() -> DevCluster.start(binary, directory, 2))
                .isInstanceOf(StartupException.class)
                .hasMessageContaining("shard1");
    }
}
