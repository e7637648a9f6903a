package io.shardgate.proxy.move;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.MongoCursor;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.Valve;
import io.shardgate.proxy.WireClient;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.bson.BsonInt32;
import org.bson.BsonType;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** A range moves with its documents. */
class MoveIT {
    private static List<BsonDocument> documents(int count) {
        return IntStream.range(0, count)
                .mapToObj(i -> doc("{_id: %s, k: %s, v: 0}", i, i % 30))
                .toList();
    }

    @Test
    void aRangeMovesWithItsDocumentsAndBack() {
        Twin twin = Twin.ranged().insert(documents(3000));
        try (MongoCursor<BsonDocument> older =
                twin.sharded().find().batchSize(5).cursor()) {
            TestCluster.router()
                    .admin("{moveRange: '%s', min: {k: 15}, toShard: 'shard0', waitForDelete: true}", twin.namespace());
            List<BsonDocument> read = new ArrayList<>();
            older.forEachRemaining(read::add);
            assertThat(read).hasSize(3000).doesNotHaveDuplicates();
        }
        assertThat(twin.storedOn("shard0")).hasSize(1500);
        twin.assertConsistent();

        TestCluster.secondRouter()
                .admin("{moveRange: '%s', min: {k: 15}, toShard: 'shard1', waitForDelete: true}", twin.namespace());
        assertThat(twin.storedOn("shard1")).hasSize(1000);
        twin.assertConsistent();
    }

    /** Routers of other releases fence each other by these fields. */
    @Test
    void theRecordThatFencesAMovesWritesKeepsItsForm() {
        Twin twin = Twin.ranged().insert(documents(30));
        TestCluster.router()
                .admin("{moveRange: '%s', min: {k: 15}, toShard: 'shard0', waitForDelete: true}", twin.namespace());

        BsonDocument record = TestCluster.shard("shard0")
                .getDatabase("shardgate")
                .getCollection("moves", BsonDocument.class)
                .find(doc("{_id: /^[0-9a-f-]{36}:0$/, batches: {$gt: 0}}"))
                .first();
        assertThat(record.keySet()).containsExactlyInAnyOrder("_id", "format", "version", "at", "batches");
        assertThat(record.get("format")).isEqualTo(doc("{format: 1}").get("format"));
        assertThat(List.of(record.get("version").getBsonType(), record.get("at").getBsonType()))
                .containsExactly(BsonType.INT64, BsonType.DATE_TIME);
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "insert: '%s', documents: [{_id: -1, k: 16}, {_id: -2, k: 17}, {_id: -3, k: 1}]",
                "update: '%s', updates: [{q: {k: 16, _id: 16}, u: {$inc: {v: 1}}}]",
                "update: '%s', updates: [{q: {k: 16, _id: 16}, u: {$inc: {k: 1}}}]",
                "update: '%s', updates: [{q: {_id: 16}, u: {$inc: {v: 1}}}]",
                "delete: '%s', deletes: [{q: {k: 16}, limit: 1}]",
                "findAndModify: '%s', query: {k: 16, _id: -1}, update: {$inc: {v: 1}}, upsert: true, new: true",
                "findAndModify: '%s', query: {k: 16}, remove: true"
            })
    void m2AWriteThatIsRetriedAfterTheSwitchGetsItsFirstAnswerAndChangesNothing(String write) {
        Twin twin = Twin.ranged().insert(documents(90));
        String command = "{%s, lsid: {id: UUID('%s')}, txnNumber: NumberLong(1)}"
                .formatted(write.formatted(twin.name()), UUID.randomUUID());
        try (WireClient first = new WireClient(TestCluster.router().address());
                WireClient second = new WireClient(TestCluster.secondRouter().address())) {
            BsonDocument answer = first.run(Twin.DATABASE, command);
            List<BsonDocument> after = twin.sharded().find().into(new ArrayList<>());
            TestCluster.router()
                    .admin("{moveRange: '%s', min: {k: 15}, toShard: 'shard2', waitForDelete: true}", twin.namespace());

            for (WireClient client : List.of(second, first, second)) {
                BsonDocument again = client.run(Twin.DATABASE, command);
                assertThat(again.getNumber("ok").intValue()).as("%s", again).isOne();
                for (String field : List.of("n", "nModified", "writeErrors", "lastErrorObject", "value")) {
                    assertThat(again.get(field)).as("%s of %s", field, again).isEqualTo(answer.get(field));
                }
            }
            assertThat(twin.sharded().find().into(new ArrayList<>())).containsExactlyInAnyOrderElementsOf(after);
            twin.assertPlaced();
        }
    }

    @ParameterizedTest
    @CsvSource({"v, true", "k, true", "v, false"})
    void m2AnOlderRequestThatArrivesLateDoesNotLetTheRetryRunAgain(String field, boolean passesOnTime) {
        Twin twin = Twin.ranged().insert(documents(30));
        UUID session = UUID.randomUUID();
        try (WireClient first = new WireClient(TestCluster.router().address());
                WireClient second = new WireClient(TestCluster.secondRouter().address())) {
            BsonDocument older = increment(twin, 1, "v", session, 1);
            if (passesOnTime) {
                older = at(first, older);
            }
            BsonDocument write = increment(twin, 16, field, session, 2);
            assertModifiesOne(first.run(Twin.DATABASE, older));
            assertModifiesOne(first.run(Twin.DATABASE, passesOnTime ? at(first, write) : write));
            List<BsonDocument> after = twin.sharded().find().into(new ArrayList<>());
            TestCluster.secondRouter()
                    .admin("{moveRange: '%s', min: {k: 15}, toShard: 'shard2', waitForDelete: true}", twin.namespace());

            second.run(Twin.DATABASE, older);
            assertModifiesOne(second.run(Twin.DATABASE, passesOnTime ? at(second, write) : write));
            assertThat(twin.sharded().find().into(new ArrayList<>())).containsExactlyInAnyOrderElementsOf(after);
        }
    }

    /** The filter also matches undefined, which lies just below null. */
    @Test
    void m2ARetryTakesEffectOnceThoughAMoveHasPartedOrJoinedTheShardsOfItsKey() {
        Twin twin = Twin.ranged().insert(List.of(doc("{_id: 1, v: 0}")));
        String move = "{moveRange: '%s', %s, toShard: '%s'}";
        // Away from the home shard, which is asked in any case.
        TestCluster.router().admin(move, twin.namespace(), "max: {k: 10}, waitForDelete: true", "shard2");
        UUID session = UUID.randomUUID();
        try (WireClient client = new WireClient(TestCluster.router().address())) {
            int number = 0;
            for (String shard : List.of("shard1", "shard2")) {
                BsonDocument write = increment(twin, null, "v", session, ++number);
                assertModifiesOne(client.run(Twin.DATABASE, write));
                TestCluster.router().admin(move, twin.namespace(), "max: {k: null}", shard);
                assertModifiesOne(client.run(Twin.DATABASE, write));
                assertThat(twin.sharded().find()).containsExactly(doc("{_id: 1, v: %s}", number));
            }
        }
    }

    @Test
    void aSessionThatHasPassedOnATimeAfterTheSwitchAsksNoMore() {
        Twin twin = Twin.ranged().insert(documents(30));
        UUID session = UUID.randomUUID();
        Valve valve = new Valve();
        try (TestRouter router = new TestRouter(TestCluster.map(), Map.of(), valve);
                WireClient client = new WireClient(router.address())) {
            List<Valve.Sent> sent = valve.record();
            for (int number = 1; number <= 3; number++) {
                assertModifiesOne(client.run(Twin.DATABASE, at(client, increment(twin, 16, "v", session, number))));
            }
            assertThat(sent)
                    .filteredOn(each -> each.shard().equals("shard0")
                            && each.command().body().doc("lsid").equals(Doc.of("id", session)))
                    .extracting(each -> each.command().body().number("txnNumber", 0))
                    .containsOnly(1L);
        }
    }

    private static BsonDocument increment(Twin twin, Integer key, String field, UUID session, int number) {
        return doc(
                "{update: '%s', updates: [{q: {k: %s}, u: {$inc: {%s: 1}}}], lsid: {id: UUID('%s')}, txnNumber: NumberLong(%s)}",
                twin.name(), key, field, session, number);
    }

    /** The command with the router's present time, as a driver passes it on. */
    private static BsonDocument at(WireClient client, BsonDocument command) {
        return command.clone()
                .append("$clusterTime", client.run("admin", "{ping: 1}").get("$clusterTime"));
    }

    private static void assertModifiesOne(BsonDocument reply) {
        assertThat(reply).containsEntry("nModified", new BsonInt32(1));
    }
}
