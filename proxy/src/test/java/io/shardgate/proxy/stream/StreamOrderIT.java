package io.shardgate.proxy.stream;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.model.InsertManyOptions;
import io.shardgate.proxy.Json;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import java.time.Instant;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;

/** The order of events, and resuming. */
class StreamOrderIT {
    private final Twin twin = Twin.ranged();

    private static List<Integer> ids(List<BsonDocument> events) {
        return events.stream()
                .map(event -> event.getDocument("documentKey").getNumber("_id").intValue())
                .toList();
    }

    @Test
    void writesOneAfterAnotherComeInThatOrderAcrossShardsAndRouters() {
        Random random = new Random(1);
        String both = TestCluster.router().uri() + ",127.0.0.1:"
                + TestCluster.secondRouter().address().getPort();
        try (Watch watch = Watch.of(twin);
                MongoClient client = MongoClients.create(both)) {
            IntStream.range(0, 120)
                    .forEach(id -> twin.on(client).insertOne(doc("{_id: %s, k: %s}", id, random.nextInt(30))));
            assertThat(ids(watch.next(120)))
                    .isEqualTo(IntStream.range(0, 120).boxed().toList());
        }
    }

    @Test
    void everyTokenResumesExactlyOnAnotherRouterAlsoWhenTimesAreEqual() {
        List<BsonDocument> events = new ArrayList<>();
        Map<BsonDocument, Integer> tokens = new LinkedHashMap<>();
        try (Watch watch = Watch.of(twin)) {
            tokens.put(watch.token(), 0);
            // Shards that write side by side count up from the same time. A double id makes a token with type bits.
            twin.sharded()
                    .insertMany(
                            IntStream.range(0, 18)
                                    .mapToObj(id -> doc("{_id: %s.0, k: %s}", id, id % 3 * 10))
                                    .toList(),
                            new InsertManyOptions().ordered(false));
            try (ClientSession session = TestCluster.router().client().startSession()) {
                session.withTransaction(
                        () -> twin.sharded().updateMany(session, doc("{_id: {$lt: 6}}"), doc("{$set: {seen: true}}")));
            }
            twin.sharded().insertOne(doc("{_id: 99, k: 1}"));
            while (events.size() < 25) {
                List<BsonDocument> batch = watch.next(watch.getMore("batchSize: 2")
                        .getDocument("cursor")
                        .getArray("nextBatch")
                        .size());
                for (BsonDocument event : batch) {
                    events.add(event);
                    tokens.put(event.getDocument("_id"), events.size());
                }
                tokens.put(watch.token(), events.size());
            }
        }
        assertThat(events.stream()
                        .limit(18)
                        .map(event -> event.get("clusterTime"))
                        .distinct()
                        .count())
                .isLessThan(18);
        twin.sharded().insertOne(doc("{_id: 100, k: 25}"));
        tokens.forEach((token, given) -> {
            try (Watch resumed = Watch.resume(twin, "resumeAfter", token, "[]")) {
                assertThat(resumed.next(events.size() - given)).isEqualTo(events.subList(given, events.size()));
                assertThat(ids(resumed.next(1))).containsExactly(100);
            }
        });
    }

    @Test
    void aStreamShowsAWriteOnAShardWhoseClockWasBehindItsStart() {
        // The first router learns of a time on shard0 that shard1 and the second router have not heard of.
        try (WireClient first = new WireClient(TestCluster.router().address())) {
            long ahead = Instant.now().getEpochSecond() + 2;
            first.run(
                    Twin.DATABASE,
                    "{insert: '%s', documents: [{_id: 1, k: 1}], $clusterTime: {clusterTime: {$timestamp: {t: %s, i: 1}}}}",
                    twin.name(),
                    ahead);
        }
        try (Watch watch = Watch.of(twin);
                WireClient second = new WireClient(TestCluster.secondRouter().address())) {
            second.run(Twin.DATABASE, "{insert: '%s', documents: [{_id: 2, k: 15}]}", twin.name());
            assertThat(ids(watch.next(1))).containsExactly(2);
        }
    }

    @Test
    void startAtOperationTimeIncludesThatTime() {
        try (Watch watch = Watch.of(twin)) {
            IntStream.range(0, 6).forEach(id -> twin.sharded().insertOne(doc("{_id: %s, k: %s}", id, id * 5)));
            List<BsonDocument> events = watch.next(6);
            String options =
                    new BsonDocument("startAtOperationTime", events.get(2).get("clusterTime")).toJson();
            try (Watch later = Watch.of(twin, options, "[]")) {
                assertThat(later.next(4)).isEqualTo(events.subList(2, 6));
            }
        }
    }

    @Test
    void aQuietStreamsTokenMovesOnAndBeginsWithItsTime() {
        try (Watch watch = Watch.of(twin)) {
            twin.sharded().insertOne(doc("{_id: 1, k: 1}"));
            BsonDocument event = watch.next();
            String data = event.getDocument("_id").getString("_data").getValue();
            assertThat(data)
                    .startsWith("82%016X"
                            .formatted(event.getTimestamp("clusterTime").getValue()));
            await().until(() -> {
                assertThat(watch.getMore("maxTimeMS: 100").getDocument("cursor").getArray("nextBatch"))
                        .isEmpty();
                return watch.token()
                                .getString("_data")
                                .getValue()
                                .substring(0, 10)
                                .compareTo(data.substring(0, 10))
                        > 0;
            });
        }
    }

    @Test
    void aKeyMoveIsADeleteAndThenAnInsertAndAnAbortedTransactionIsNothing() {
        twin.sharded().insertOne(doc("{_id: 1, k: 25, n: 0}"));
        try (Watch watch = Watch.of(twin);
                ClientSession session = TestCluster.router().client().startSession()) {
            session.startTransaction();
            twin.sharded().insertMany(session, Json.docs("[{_id: 2, k: 1}, {_id: 3, k: 15}]"));
            session.abortTransaction();
            twin.sharded().updateOne(doc("{k: 25}"), doc("{$set: {k: 1}, $inc: {n: 1}}"));
            twin.sharded().insertOne(doc("{_id: 4, k: 15}"));

            List<BsonDocument> events = watch.next(3);
            assertThat(Watch.types(events)).containsExactly("delete", "insert", "insert");
            assertThat(events.stream().map(event -> event.get("documentKey")))
                    .isEqualTo(Json.docs("[{k: 25, _id: 1}, {k: 1, _id: 1}, {k: 15, _id: 4}]"));
        }
    }

    @Test
    void badStartsAreRefusedByName() {
        try (Watch watch = Watch.of(twin);
                Watch plain = new Watch(TestCluster.oracleAddress(), Twin.DATABASE, twin.name(), "{}", "[]");
                WireClient wire = new WireClient(TestCluster.router().address())) {
            String own = watch.token().toJson();
            Map.of(
                            "{resumeAfter: " + plain.token().toJson() + "}",
                            260,
                            "{resumeAfter: {_data: 'xyz'}}",
                            9,
                            "{resumeAfter: " + own + ", startAfter: " + own + "}",
                            50865,
                            "{resumeAfter: " + own + ", startAtOperationTime: {$timestamp: {t: 1, i: 1}}}",
                            40674)
                    .forEach((options, code) -> assertThat(
                                    wire.run(Twin.DATABASE, Watch.command(twin.name(), options, "[]"))
                                            .getInt32("code")
                                            .getValue())
                            .as(options)
                            .isEqualTo(code));
        }
    }
}
