package io.shardgate.proxy.pool;

import static io.shardgate.proxy.wire.Answers.batch;
import static io.shardgate.proxy.wire.Answers.code;
import static io.shardgate.proxy.wire.Answers.cursorId;
import static io.shardgate.proxy.wire.Answers.ok;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import io.shardgate.proxy.Json;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.WireClient;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.Mongod;
import io.shardgate.proxy.dev.MongodBinary;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;

class ShardRestartIT {
    @Test
    void aKilledShardFailsOnlyItsOwnTrafficAndComesBack() {
        Path mongod = MongodBinary.find(System.err::println);
        try (DevCluster sets = DevCluster.start(mongod, null, 2);
                TestRouter router = new TestRouter(sets.map(), sets.shards());
                WireClient client = new WireClient(router.address());
                WireClient tail = new WireClient(router.address());
                WireClient patient = new WireClient(router.address())) {
            router.admin("{enableSharding: 'shop', primaryShard: 'shard1'}");
            router.admin("{shardCollection: 'shop.items', key: {k: 1}}");
            router.admin("{moveRange: 'shop.items', min: {k: 10}, toShard: 'shard0'}");
            ok(client.run("shop", "{create: 'log', capped: true, size: 4096}"));
            ok(client.run("shop", "{insert: 'log', documents: [{}]}"));
            ok(client.run("shop", "{insert: 'items', documents: [{k: 1}, {k: 11}], writeConcern: {w: 'majority'}}"));
            long merged = cursorId(client.run("shop", "{find: 'items', sort: {k: 1}, batchSize: 0}"));
            long tailing = cursorId(tail.run("shop", "{find: 'log', tailable: true, awaitData: true}"));
            send(tail, "{getMore: NumberLong('" + tailing + "'), collection: 'log', maxTimeMS: 60000}");
            try (MongoClient direct = MongoClients.create(sets.shards().get("shard1"))) {
                await().until(() -> !direct.getDatabase("admin")
                        .runCommand(Json.doc("{currentOp: 1, ns: 'shop.log', op: 'getmore'}"), BsonDocument.class)
                        .getArray("inprog")
                        .isEmpty());
            }

            Mongod victim = sets.replicaSets().get(1).members().get(0);
            victim.kill();
            assertFails(tail.receive().body(), 6);
            // Which of the two comes depends on whether the lease or the connection is missed first.
            assertFails(client.run("shop", "{find: 'items', maxTimeMS: 200}"), 50, 6);
            send(patient, "{find: 'items', filter: {k: 1}}");

            await().atMost(Duration.ofSeconds(30))
                    .untilAsserted(
                            () -> assertThat(router.get("/health/ready").body()).contains("shard0 up", "shard1 down"));
            assertThat(router.get("/health/ready").statusCode()).isEqualTo(200);
            ok(client.run("shop", "{insert: 'items', documents: [{k: 12}]}"));
            assertThat(batch(client.run("shop", "{find: 'items', filter: {k: {$gte: 10}}}")))
                    .hasSize(2);

            victim.start();
            await().atMost(Duration.ofSeconds(60))
                    .untilAsserted(() -> assertThat(batch(client.run("shop", "{find: 'items'}")))
                            .hasSize(3));
            assertThat(router.get("/health/ready").body()).contains("shard1 up");
            BsonDocument waited = patient.receive().body();
            assertThat(waited)
                    .satisfiesAnyOf(
                            reply -> assertThat(batch(waited)).hasSize(1), reply -> assertFails(waited, 133, 6));
            assertThat(code(client.run("shop", "{getMore: NumberLong('%s'), collection: 'items'}", merged)))
                    .isEqualTo(43);
            assertThat(router.metric("shardgate_cursors_open")).isZero();
        }
    }

    private static void send(WireClient client, String command) {
        client.send(client.message(0, WireClient.body("shop", Json.doc(command))));
    }

    private static void assertFails(BsonDocument reply, Integer... codes) {
        assertThat(code(reply)).as(reply::toJson).isIn(List.of(codes));
        assertThat(reply.getString("errmsg").getValue()).contains("shard1");
    }
}
