package io.shardgate.proxy.move;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.move.Traffic.DOCUMENTS;
import static io.shardgate.proxy.move.Traffic.FIRST_STEADY;
import static io.shardgate.proxy.move.Traffic.KEYS;
import static io.shardgate.proxy.move.TwoShards.eventually;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.ConnectionString;
import com.mongodb.MongoClientSettings;
import com.mongodb.MongoException;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import com.mongodb.event.CommandFailedEvent;
import com.mongodb.event.CommandListener;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

/** Half of a collection moves twice while clients of two routers write, read and watch, and none of them notices. */
class MoveTrafficIT {
    private static final int STEADY = DOCUMENTS - FIRST_STEADY;
    private static final BsonDocument IS_STEADY = doc("{_id: {$gte: %s, $lt: %s}}", FIRST_STEADY, DOCUMENTS);
    private static final BsonDocument LAST = doc("{_id: -1, k: 2000, v: 0}");

    private final List<TestRouter> routers = List.of(TestCluster.router(), TestCluster.secondRouter());
    private final Twin twin = new Twin("{k: 1}", "{k: -100}", "{k: -50}", "{k: 0}");
    private final AtomicBoolean running = new AtomicBoolean(true);
    private final List<CompletableFuture<?>> clients = new ArrayList<>();
    private final List<Throwable> errors = new CopyOnWriteArrayList<>();
    private final List<MongoClient> drivers =
            routers.stream().map(this::connect).toList();

    /** A stream's token, and how many events came before it. */
    private record Mark(BsonDocument token, int events) {}

    @AfterEach
    void stopClients() {
        running.set(false);
        drivers.forEach(MongoClient::close);
    }

    @Test
    @Timeout(value = 6, unit = TimeUnit.MINUTES)
    void nobodyNotices() {
        List<BsonDocument> initial =
                IntStream.range(0, DOCUMENTS).mapToObj(Traffic::initial).toList();
        twin.sharded().insertMany(initial);
        List<Traffic> writers = List.of(writer(0), writer(1));
        List<Mark> marks = new CopyOnWriteArrayList<>();
        CompletableFuture<List<BsonDocument>> first = watch(0, null, marks);
        CompletableFuture<List<BsonDocument>> second = watch(1, null, new ArrayList<>());
        writers.forEach(writer -> repeat(writer::round));
        drivers.forEach(driver -> repeat(() -> read(driver)));

        List<Integer> stages = new ArrayList<>();
        for (int move = 0; move < 2; move++) {
            awaitRounds(writers);
            stages.add(marks.size());
            routers.get(move)
                    .admin(
                            "{moveRange: '%s', min: {k: %s}, toShard: 'shard%s', waitForDelete: true}",
                            twin.namespace(), KEYS / 2, move + 1);
            stages.add(marks.size());
        }
        awaitRounds(writers);
        running.set(false);
        clients.forEach(CompletableFuture::join);
        twin.sharded().insertOne(LAST);
        assertThat(errors)
                .allMatch(error -> error instanceof MongoException e
                        && e.hasErrorLabel(MongoException.TRANSIENT_TRANSACTION_ERROR_LABEL));

        Map<Integer, BsonDocument> expected = new HashMap<>(Map.of(-1, LAST));
        writers.forEach(writer -> expected.putAll(writer.expected()));
        assertSame(twin.sharded().find().into(new ArrayList<>()), expected);
        assertSame(
                TestCluster.SHARDS.stream()
                        .flatMap(shard -> twin.storedOn(shard).stream())
                        .toList(),
                expected);
        assertThat(twin.storedOn("shard2").size()).isGreaterThan(STEADY / 2);
        twin.assertPlaced();

        List<BsonDocument> events = first.join();
        assertSame(replay(initial, events), expected);
        assertThat(second.join()).isEqualTo(events);
        Set<Integer> chosen = new TreeSet<>(
                List.of(0, marks.size() - 1, (stages.get(0) + stages.get(1)) / 2, (stages.get(2) + stages.get(3)) / 2));
        chosen.addAll(stages);
        for (int index : chosen) {
            Mark mark = marks.get(index);
            assertThat(watch(index % 2, mark.token(), new ArrayList<>()).join())
                    .as("from mark %s, with moves at %s", index, stages)
                    .isEqualTo(events.subList(mark.events(), events.size()));
        }
    }

    /** It notes the errors that the driver would hide by trying again. */
    private MongoClient connect(TestRouter router) {
        return MongoClients.create(MongoClientSettings.builder()
                .applyConnectionString(new ConnectionString(router.uri()))
                .addCommandListener(new CommandListener() {
                    @Override
                    public void commandFailed(CommandFailedEvent event) {
                        errors.add(event.getThrowable());
                    }
                })
                .build());
    }

    private Traffic writer(int number) {
        MongoClient client = drivers.get(number);
        return new Traffic(number, client, twin.on(client));
    }

    private void repeat(Runnable work) {
        clients.add(Background.start(() -> {
            while (running.get()) {
                work.run();
            }
            return true;
        }));
    }

    private void awaitRounds(List<Traffic> writers) {
        for (Traffic writer : writers) {
            int goal = writer.rounds() + 5;
            eventually().until(() -> writer.rounds() >= goal || clients.stream().anyMatch(CompletableFuture::isDone));
        }
        clients.stream().filter(CompletableFuture::isDone).forEach(CompletableFuture::join);
    }

    private void read(MongoClient client) {
        MongoCollection<BsonDocument> collection = twin.on(client);
        assertThat(collection.countDocuments(IS_STEADY)).isEqualTo(STEADY);
        assertThat(client.getDatabase(Twin.DATABASE)
                        .runCommand(doc("{count: '%s'}", twin.name()).append("query", IS_STEADY))
                        .get("n"))
                .isEqualTo(STEADY);
        assertThat(collection.distinct("k", IS_STEADY, Integer.class).into(new ArrayList<>()))
                .hasSize(KEYS)
                .doesNotHaveDuplicates();

        BsonDocument sample = doc("{_id: {$gte: %s, $lt: %s}}", FIRST_STEADY, FIRST_STEADY + KEYS);
        List<Integer> ids =
                IntStream.range(FIRST_STEADY, FIRST_STEADY + KEYS).boxed().toList();
        assertThat(collection.find(sample).batchSize(200).map(MoveTrafficIT::idOf).into(new ArrayList<>()).stream()
                        .sorted()
                        .toList())
                .isEqualTo(ids);
        assertThat(collection
                        .aggregate(List.of(
                                new BsonDocument("$match", sample),
                                doc("{$group: {_id: '$k', n: {$sum: 1}}}"),
                                doc("{$sortByCount: '$n'}")))
                        .into(new ArrayList<>()))
                .containsExactly(doc("{_id: 1, count: %s}", KEYS));
    }

    /** Opens a stream, and reads it up to the last insert. */
    private CompletableFuture<List<BsonDocument>> watch(int router, BsonDocument token, List<Mark> marks) {
        WireClient wire = new WireClient(routers.get(router).address());
        BsonDocument opened = wire.run(
                Twin.DATABASE,
                "{aggregate: '%s', pipeline: [{$changeStream: {%s}}], cursor: {}}",
                twin.name(),
                token == null ? "" : "resumeAfter: " + token.toJson());
        return Background.start(() -> {
            try (wire) {
                List<BsonDocument> events = new ArrayList<>();
                BsonDocument reply = opened;
                while (true) {
                    assertThat(reply).containsKey("cursor");
                    BsonDocument cursor = reply.getDocument("cursor");
                    long id = cursor.getInt64("id").getValue();
                    cursor.getArray(cursor.containsKey("firstBatch") ? "firstBatch" : "nextBatch")
                            .forEach(event -> events.add(event.asDocument()));
                    if (!events.isEmpty()
                            && LAST.equals(events.get(events.size() - 1).get("fullDocument"))) {
                        wire.run(Twin.DATABASE, "{killCursors: '%s', cursors: [{$numberLong: '%s'}]}", twin.name(), id);
                        return events;
                    }
                    marks.add(new Mark(cursor.getDocument("postBatchResumeToken"), events.size()));
                    reply = wire.run(
                            Twin.DATABASE,
                            "{getMore: {$numberLong: '%s'}, collection: '%s', maxTimeMS: 200}",
                            id,
                            twin.name());
                }
            }
        });
    }

    /** Builds a mirror, in which each document's versions must follow one another. A change of shard is a delete and an insert. */
    private static List<BsonDocument> replay(List<BsonDocument> initial, List<BsonDocument> events) {
        Map<BsonDocument, BsonDocument> mirror = new HashMap<>();
        Map<Integer, Integer> versions = new HashMap<>();
        for (BsonDocument document : initial) {
            mirror.put(keyOf(document), document.clone());
            versions.put(idOf(document), 0);
        }
        for (BsonDocument event : events) {
            BsonDocument key = keyOf(event.getDocument("documentKey"));
            String type = event.getString("operationType").getValue();
            BsonDocument document = mirror.remove(key);
            assertThat(document == null).as("%s", event).isEqualTo(type.equals("insert"));
            if (type.equals("update")) {
                document.putAll(event.getDocument("updateDescription").getDocument("updatedFields"));
            } else {
                document = event.getDocument("fullDocument", null);
            }
            if (document != null) {
                assertThat(document.getInt32("v").getValue())
                        .as("%s", event)
                        .isEqualTo(versions.merge(idOf(document), 0, (last, none) -> last + 1));
                mirror.put(keyOf(document), document.clone());
            }
        }
        return List.copyOf(mirror.values());
    }

    private static BsonDocument keyOf(BsonDocument document) {
        return new BsonDocument("k", document.get("k")).append("_id", document.get("_id"));
    }

    private static int idOf(BsonDocument document) {
        return document.getInt32("_id").getValue();
    }

    private static void assertSame(List<BsonDocument> documents, Map<Integer, BsonDocument> expected) {
        Map<Integer, BsonDocument> missing = new HashMap<>(expected);
        assertThat(documents.stream()
                        .filter(document -> !missing.remove(idOf(document), document))
                        .toList())
                .as("unexpected")
                .isEmpty();
        assertThat(missing).as("missing").isEmpty();
    }
}
