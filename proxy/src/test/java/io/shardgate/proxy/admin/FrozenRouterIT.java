package io.shardgate.proxy.admin;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.chaos.RouterProcess;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.proxy.dev.ReplicaSet;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A router's process is stopped by a signal while its writes wait inside mongod, and changes pass it by. */
class FrozenRouterIT {
    private static final Duration LIMIT = Duration.ofMinutes(1);
    private static final String HOLD_INSERTS = "{configureFailPoint: 'hangDuringBatchInsert', mode: '%s'}";

    @Test
    void misplacesNothingWhenItWakes(@TempDir Path directory) {
        Path mongod = MongodBinary.find(System.err::println);
        String map = "file:" + directory.resolve("map");
        try (ReplicaSet a = ReplicaSet.start(
                        mongod, "a", directory.resolve("a"), 1, "--setParameter", "enableTestCommands=1");
                ReplicaSet b = ReplicaSet.start(mongod, "b", directory.resolve("b"), 1);
                MongoClient onA = MongoClients.create(a.uri());
                MongoClient onB = MongoClients.create(b.uri());
                TestRouter awake = new TestRouter(map, new TreeMap<>(Map.of("a", a.uri(), "b", b.uri())));
                RouterProcess frozen = new RouterProcess(directory.resolve("router"), map, Map.of())) {
            Db atA = new Db(awake, "atA");
            Db atB = new Db(awake, "atB");
            atA.admin("{enableSharding: '@', primaryShard: 'a'}");
            atB.admin("{enableSharding: '@', primaryShard: 'b'}");
            for (String name : List.of("moved", "dropped", "renamed", "reborn")) {
                atB.admin("{shardCollection: '@.%s', key: {_id: 1}}", name);
                atB.admin("{moveChunk: '@.%s', find: {_id: 1}, to: 'a'}", name);
            }
            frozen.start();
            try (MongoClient client = MongoClients.create("mongodb://" + frozen.host())) {
                onA.getDatabase("admin").runCommand(doc(HOLD_INSERTS, "alwaysOn"));
                List<CompletableFuture<?>> writes = new ArrayList<>();
                for (String name : List.of("moved", "dropped", "renamed", "reborn")) {
                    writes.add(Background.start(() -> atB.on(client, name).insertOne(doc("{_id: 1}"))));
                }
                IntStream.range(0, 6)
                        .forEach(id -> writes.add(
                                Background.start(() -> atA.on(client, "hashed").insertOne(doc("{_id: %s}", id)))));
                await().atMost(LIMIT).until(() -> waitingInserts(onA) == writes.size());
                frozen.freeze();

                atB.admin("{moveChunk: '@.moved', find: {_id: 1}, to: 'b'}");
                atA.admin("{shardCollection: '@.hashed', key: {_id: 'hashed'}}");
                atB.ok("{drop: 'dropped'}");
                atB.admin("{renameCollection: '@.renamed', to: '@.target'}");
                atB.ok("{drop: 'reborn'}");
                atB.admin("{shardCollection: '@.reborn', key: {_id: 1}}");
                onA.getDatabase("admin").runCommand(doc(HOLD_INSERTS, "off"));
                await().atMost(LIMIT).until(() -> waitingInserts(onA) == 0);
                assertThat(atB.definitions(onA).keySet())
                        .allSatisfy(name -> assertThat(atB.stored(onA, name)).isEmpty());

                frozen.thaw();
                writes.forEach(CompletableFuture::join);
            }

            for (String name : List.of("moved", "dropped", "renamed", "reborn")) {
                assertThat(atB.stored(onB, name)).as(name).isEqualTo(docs("[{_id: 1}]"));
            }
            assertThat(atA.stored(onB, "hashed")).isNotEmpty();
            assertThat(atA.batch("{find: 'hashed'}")).hasSize(6);
            IntStream.range(0, 6)
                    .forEach(id -> assertThat(atA.batch("{find: 'hashed', filter: {_id: %s}}", id))
                            .hasSize(1));
            await().atMost(LIMIT)
                    .untilAsserted(() -> assertThat(atB.definitions(onA))
                            .containsOnlyKeys("moved", "target", "reborn")
                            .allSatisfy((name, definition) -> assertThat(definition.getDocument("options"))
                                    .doesNotContainKey("validator")));
            assertThat(frozen.log()).doesNotContain("\tat ", " ERROR ");
        }
    }

    private static int waitingInserts(MongoClient shard) {
        return shard.getDatabase("admin")
                .runCommand(doc("{currentOp: 1, op: 'insert', ns: /^at/}"), BsonDocument.class)
                .getArray("inprog")
                .size();
    }
}
