package io.shardgate.proxy.stream;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import io.shardgate.proxy.Json;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Valve;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.Mongod;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.routing.command.ErrorCode;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.bson.BsonDocument;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Streams on a cluster of their own, whose shards and history change. */
class StreamMembershipIT {
    @TempDir
    private static Path directory;

    private static DevCluster sets;

    @BeforeAll
    static void start() {
        sets = DevCluster.start(MongodBinary.find(System.err::println), directory.resolve("sets"), 2);
    }

    @AfterAll
    static void stop() {
        sets.close();
    }

    @Test
    void aShardThatIsAddedJoinsOpenStreamsAndOlderTokensEvenOnARouterThatWasCutOff() {
        Valve cutOff = new Valve();
        try (TestRouter first = new TestRouter(
                        sets.map(), Map.of("shard0", sets.shards().get("shard0")));
                TestRouter stale = new TestRouter(sets.map(), Map.of(), cutOff);
                MongoClient newcomer = MongoClients.create(sets.shards().get("shard1"))) {
            first.admin("{shardCollection: 'app.c', key: {k: 1}}");
            MongoCollection<BsonDocument> collection =
                    first.client().getDatabase("app").getCollection("c", BsonDocument.class);
            try (Watch open = new Watch(first.address(), "app", "c", "{}", "[]");
                    Watch lagging = new Watch(stale.address(), "admin", null, "{allChangesForCluster: true}", "[]")) {
                collection.insertOne(doc("{_id: 1, k: 1}"));
                BsonDocument before = open.next().getDocument("_id");
                lagging.next();
                newcomer.getDatabase("earlier")
                        .getCollection("c", BsonDocument.class)
                        .insertOne(doc("{_id: 'not the history of this cluster'}"));

                // The router's leases lapse, so the change goes on without it.
                cutOff.script((shard, command) ->
                        command.name().equals("findAndModify") ? ErrorCode.HOST_UNREACHABLE.reply("cut off") : null);
                await().atMost(Duration.ofSeconds(30))
                        .until(() -> stale.get("/health/ready").statusCode() == 503);
                first.admin("{addShard: '%s'}", sets.shards().get("shard1"));
                first.admin("{moveRange: 'app.c', min: {k: 10}, toShard: 'shard1'}");
                collection.insertMany(Json.docs("[{_id: 2, k: 15}, {_id: 3, k: 1}]"));

                assertThat(lagging.getMore("maxTimeMS: 200")
                                .getDocument("cursor")
                                .getArray("nextBatch"))
                        .as("events without a lease")
                        .isEmpty();
                String tokenWithoutLease = new BsonDocument("resumeAfter", lagging.token()).toJson();
                cutOff.open();

                List<BsonDocument> events = open.next(2);
                assertThat(events.stream().map(event -> event.get("documentKey")))
                        .isEqualTo(Json.docs("[{k: 15, _id: 2}, {k: 1, _id: 3}]"));
                assertThat(lagging.next(2)).isEqualTo(events);
                for (String options : List.of(new BsonDocument("resumeAfter", before).toJson(), tokenWithoutLease)) {
                    try (Watch resumed = new Watch(first.address(), "app", "c", options, "[]")) {
                        assertThat(resumed.next(2)).isEqualTo(events);
                    }
                }
            }
        }
    }

    @Test
    void aTokenThatTheOplogNoLongerReachesGets286() {
        Mongod small = new Mongod(
                MongodBinary.find(System.err::println),
                directory.resolve("small"),
                List.of("--replSet", "small", "--oplogSize", "1", "--syncdelay", "1"));
        small.start();
        try (MongoClient direct = MongoClients.create(small.uri())) {
            direct.getDatabase("admin")
                    .runCommand(
                            doc("{replSetInitiate: {_id: 'small', members: [{_id: 0, host: '%s'}]}}", small.address()));
            await().until(() ->
                    direct.getDatabase("admin").runCommand(doc("{hello: 1}")).getBoolean("isWritablePrimary"));
            try (TestRouter router = new TestRouter(
                            "file:" + directory.resolve("small-map"), Map.of("small", "mongodb://" + small.address()));
                    Watch early = new Watch(router.address(), "app", "c", "{}", "[]")) {
                MongoCollection<BsonDocument> collection =
                        router.client().getDatabase("app").getCollection("c", BsonDocument.class);
                collection.insertOne(doc("{_id: 1}"));
                BsonDocument event = early.next();
                await().atMost(Duration.ofMinutes(1)).until(() -> {
                    collection.insertOne(doc("{text: '%s'}", "x".repeat(300_000)));
                    return direct.getDatabase("local")
                                    .getCollection("oplog.rs", BsonDocument.class)
                                    .find()
                                    .first()
                                    .getTimestamp("ts")
                                    .compareTo(event.getTimestamp("clusterTime"))
                            > 0;
                });
                try (Watch late = new Watch(
                        router.address(),
                        "app",
                        "c",
                        new BsonDocument("resumeAfter", event.get("_id")).toJson(),
                        "[]")) {
                    BsonDocument error = late.failure();
                    assertThat(error.getInt32("code").getValue()).isEqualTo(286);
                    assertThat(error.getArray("errorLabels").toString()).contains("NonResumableChangeStreamError");
                }
            }
        } finally {
            small.stop();
        }
    }
}
