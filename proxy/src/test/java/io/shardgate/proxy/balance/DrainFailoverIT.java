package io.shardgate.proxy.balance;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.MongoException;
import com.mongodb.WriteConcern;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.model.ReplaceOneModel;
import com.mongodb.client.model.ReplaceOptions;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.proxy.dev.ReplicaSet;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.IntStream;
import org.awaitility.core.ConditionFactory;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A shard that is being removed loses its primary twice: in the middle of a move, and once it is empty. */
class DrainFailoverIT {
    private final AtomicInteger written = new AtomicInteger();

    @Test
    void theRemovalEndsAndLosesNothing(@TempDir Path directory) {
        Path mongod = MongodBinary.find(System.err::println);
        try (ReplicaSet staying = ReplicaSet.start(mongod, "staying", directory.resolve("staying"), 1);
                ReplicaSet leaving = ReplicaSet.start(mongod, "leaving", directory.resolve("leaving"), 3);
                MongoClient direct = MongoClients.create(staying.uri());
                TestRouter router =
                        new TestRouter("file:" + directory.resolve("map"), Map.of("staying", staying.uri()))) {
            router.admin("{enableSharding: 'shop'}");
            patiently().untilAsserted(() -> {
                router.admin("{addShard: '%s'}", leaving.uri());
                router.admin("{shardCollection: 'shop.c', key: {k: 'hashed'}}");
                write(router, 200);
            });
            long before = items(direct).countDocuments();
            limitSpeed(router, 40_000);
            assertThat(router.admin("{removeShard: 'leaving'}")).containsAllEntriesOf(doc("{state: 'started'}"));
            patiently().until(() -> items(direct).countDocuments() > before);

            leaving.primary().kill();
            limitSpeed(router, 0);
            patiently().until(() -> step(router, 1800).containsKey("waitSeconds"));

            patiently().untilAsserted(() -> stepDown(leaving));
            patiently()
                    .until(() -> step(router, 0).getString("state").getValue().equals("completed"));

            assertThat(router.admin("{listShards: 1}").getArray("shards")).hasSize(1);
            for (MongoClient client : List.of(direct, router.client())) {
                assertThat(items(client).find().sort(doc("{_id: 1}")))
                        .containsExactlyElementsOf(documents(0, written.get()));
            }
        }
    }

    /** An election may fail any command, so each can be repeated. */
    private static ConditionFactory patiently() {
        return await().atMost(Duration.ofMinutes(2)).ignoreExceptionsInstanceOf(MongoException.class);
    }

    private BsonDocument step(TestRouter router, int window) {
        write(router, 1);
        return router.admin("{removeShard: 'leaving', retryWindowSeconds: %s}", window);
    }

    private void write(TestRouter router, int count) {
        items(router.client())
                .bulkWrite(documents(written.get(), written.get() + count).stream()
                        .map(each -> new ReplaceOneModel<>(
                                new BsonDocument("k", each.get("k")), each, new ReplaceOptions().upsert(true)))
                        .toList());
        written.addAndGet(count);
    }

    private static List<BsonDocument> documents(int from, int to) {
        return IntStream.range(from, to)
                .mapToObj(i -> doc("{_id: %s, k: %s, text: '%s'}", i, i, "x".repeat(1000)))
                .toList();
    }

    private static MongoCollection<BsonDocument> items(MongoClient client) {
        return client.getDatabase("shop")
                .getCollection("c", BsonDocument.class)
                .withWriteConcern(WriteConcern.MAJORITY);
    }

    private static void limitSpeed(TestRouter router, int bytesPerSecond) {
        router.client()
                .getDatabase("config")
                .getCollection("settings")
                .updateOne(doc("{_id: 'balancer'}"), doc("{$set: {maxBytesPerSecond: %s}}", bytesPerSecond));
    }

    private static void stepDown(ReplicaSet set) {
        try (MongoClient primary = MongoClients.create(set.primary().uri())) {
            primary.getDatabase("admin").runCommand(doc("{replSetStepDown: 10, secondaryCatchUpPeriodSecs: 5}"));
        }
    }
}
