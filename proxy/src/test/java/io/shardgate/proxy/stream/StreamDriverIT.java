package io.shardgate.proxy.stream;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.mongodb.ConnectionString;
import com.mongodb.MongoClientSettings;
import com.mongodb.MongoCommandException;
import com.mongodb.MongoException;
import com.mongodb.ReadPreference;
import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoChangeStreamCursor;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoCursor;
import com.mongodb.client.MongoDatabase;
import com.mongodb.client.model.Collation;
import com.mongodb.client.model.CollationStrength;
import com.mongodb.client.model.changestream.ChangeStreamDocument;
import com.mongodb.event.CommandListener;
import com.mongodb.event.CommandStartedEvent;
import com.mongodb.event.CommandSucceededEvent;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.Valve;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.shard.Nudger;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** What drivers rely on to track tokens and to resume, and what a stream costs the shards. */
class StreamDriverIT {
    private static final Valve VALVE = new Valve();
    private static final TestRouter ROUTER = new TestRouter(TestCluster.map(), Map.of(), VALVE);

    private final Twin twin = Twin.ranged();
    private final List<Valve.Sent> commands = VALVE.record();
    private final List<BsonDocument> aggregates = new CopyOnWriteArrayList<>();
    private final List<BsonDocument> batches = new CopyOnWriteArrayList<>();
    private final MongoClient client = MongoClients.create(MongoClientSettings.builder()
            .applyConnectionString(new ConnectionString(ROUTER.uri()))
            .addCommandListener(new CommandListener() {
                @Override
                public void commandStarted(CommandStartedEvent event) {
                    if (event.getCommandName().equals("aggregate")) {
                        aggregates.add(event.getCommand().clone());
                    }
                }

                @Override
                public void commandSucceeded(CommandSucceededEvent event) {
                    if (event.getResponse().containsKey("cursor")) {
                        batches.add(event.getResponse().getDocument("cursor").clone());
                    }
                }
            })
            .build());
    private final MongoCollection<BsonDocument> collection = twin.on(client);

    @AfterEach
    void reset() {
        VALVE.open();
        client.close();
    }

    @AfterAll
    static void stop() {
        ROUTER.close();
    }

    private BsonDocument lastPostBatchToken() {
        return batches.get(batches.size() - 1).getDocument("postBatchResumeToken");
    }

    private void insert(int... ids) {
        twin.sharded()
                .insertMany(IntStream.of(ids)
                        .mapToObj(id -> doc("{_id: %s, k: %s}", id, id % 30))
                        .toList());
    }

    private long count(String name) {
        return commands.stream()
                .filter(sent -> sent.command().name().equals(name))
                .count();
    }

    private static int idOf(ChangeStreamDocument<BsonDocument> event) {
        return event.getDocumentKey().getInt32("_id").getValue();
    }

    private static boolean isStreamRead(Command command) {
        return !command.name().equals("killCursors") && command.database().equals(Twin.DATABASE);
    }

    @Test
    void theDriversTokenIsEachEventsIdAndAtABatchsEndItsPostBatchToken() {
        try (MongoChangeStreamCursor<ChangeStreamDocument<BsonDocument>> stream =
                collection.watch().maxAwaitTime(50, TimeUnit.MILLISECONDS).cursor()) {
            assertThat(stream.getServerCursor())
                    .as("an empty first batch leaves the cursor open")
                    .isNotNull();
            assertThat(stream.tryNext()).isNull();
            assertThat(stream.getResumeToken()).isEqualTo(lastPostBatchToken());

            try (ClientSession session = client.startSession()) {
                session.withTransaction(
                        () -> collection.insertMany(session, docs("[{_id: 1, k: 1}, {_id: 2, k: 1}, {_id: 3, k: 1}]")));
            }
            int midBatch = 0;
            for (int i = 0; i < 3; i++) {
                BsonDocument id = stream.next().getResumeToken();
                midBatch += Math.min(1, stream.available());
                assertThat(stream.getResumeToken()).isEqualTo(stream.available() > 0 ? id : lastPostBatchToken());
            }
            assertThat(midBatch).isPositive();
        }
    }

    @Test
    void aResumedStreamsFirstTokenIsTheOneItWasGiven() {
        try (MongoChangeStreamCursor<ChangeStreamDocument<BsonDocument>> stream =
                collection.watch().cursor()) {
            insert(1, 15);
            BsonDocument token = stream.next().getResumeToken();
            for (var resumed : List.of(
                    collection.watch().resumeAfter(token), collection.watch().startAfter(token))) {
                try (MongoChangeStreamCursor<ChangeStreamDocument<BsonDocument>> cursor = resumed.cursor()) {
                    assertThat(lastPostBatchToken()).isEqualTo(token);
                    assertThat(idOf(cursor.next())).isEqualTo(15);
                }
            }
        }
    }

    @Test
    void theDriverResumesOnceWithItsPipelineAndOptionsAfterItsCursorIsKilled() {
        List<BsonDocument> stages = docs("[{$match: {'fullDocument.name': 'ab'}}]");
        Collation loose = Collation.builder()
                .locale("en")
                .collationStrength(CollationStrength.PRIMARY)
                .build();
        try (MongoChangeStreamCursor<ChangeStreamDocument<BsonDocument>> stream = collection
                .withReadPreference(ReadPreference.secondaryPreferred())
                .watch(stages)
                .collation(loose)
                .comment("audit")
                .batchSize(1)
                .cursor()) {
            twin.sharded()
                    .insertMany(docs(
                            "[{_id: 1, k: 1, name: 'AB'}, {_id: 2, k: 15, name: 'x'}, {_id: 3, k: 25, name: 'Ab'}]"));
            assertThat(idOf(stream.next())).isEqualTo(1);
            client.getDatabase(Twin.DATABASE)
                    .runCommand(doc(
                            "{killCursors: '%s', cursors: [{$numberLong: '%s'}]}",
                            twin.name(), stream.getServerCursor().getId()));

            assertThat(idOf(stream.next())).isEqualTo(3);
            assertThat(aggregates).hasSize(2);
            assertThat(aggregates
                            .get(1)
                            .getArray("pipeline")
                            .get(0)
                            .asDocument()
                            .getDocument("$changeStream"))
                    .containsKey("resumeAfter");
        }
        assertThat(commands)
                .anyMatch(sent -> sent.command().name().equals("aggregate")
                        && sent.command().body().string("comment", "").equals("audit"));
    }

    @Test
    void anEventWithoutItsTokenIsAnErrorAndAFailedAggregateIsNotResumed() {
        try (MongoCursor<ChangeStreamDocument<BsonDocument>> stream =
                collection.watch(docs("[{$project: {_id: 0}}]")).cursor()) {
            insert(1);
            assertThatThrownBy(stream::next)
                    .isInstanceOfSatisfying(
                            MongoException.class,
                            error -> assertThat(error.getCode()).isEqualTo(280));
        }
        assertThatThrownBy(() -> collection.watch(docs("[{$limit: 1}]")).cursor())
                .isInstanceOf(MongoCommandException.class);
        assertThat(aggregates).hasSize(2);
    }

    @ParameterizedTest
    @ValueSource(ints = {11601, 136, 237})
    void aShardsErrorThatIsNotResumableEndsTheStream(int code) {
        try (MongoCursor<ChangeStreamDocument<BsonDocument>> stream =
                collection.watch().cursor()) {
            VALVE.script((shard, command) -> isStreamRead(command) && shard.equals("shard1")
                    ? Doc.of("ok", 0.0, "code", code, "errmsg", "ended")
                    : null);
            insert(15);
            assertThatThrownBy(stream::next)
                    .isInstanceOfSatisfying(
                            MongoException.class,
                            error -> assertThat(error.getCode()).isEqualTo(code));
            assertThat(aggregates).hasSize(1);
        }
    }

    @ParameterizedTest
    @ValueSource(ints = {10107, 11602, 91, 6, 43})
    void aShardsResumableErrorNeverReachesTheDriver(int code) {
        try (MongoCursor<ChangeStreamDocument<BsonDocument>> stream =
                collection.watch().batchSize(1).cursor()) {
            insert(15);
            assertThat(idOf(stream.next())).isEqualTo(15);
            AtomicBoolean failed = new AtomicBoolean();
            VALVE.script((shard, command) -> isStreamRead(command) && shard.equals("shard1") && !failed.getAndSet(true)
                    ? Doc.of("ok", 0.0, "code", code, "errmsg", "not master")
                    : null);
            insert(16, 1);
            assertThat(List.of(idOf(stream.next()), idOf(stream.next()))).containsExactly(16, 1);
            assertThat(failed).isTrue();
            assertThat(aggregates).hasSize(1);
        }
    }

    @Test
    void aConsumerThatStopsReadingStopsTheReadsAndTheNudges() {
        try (Watch watch = new Watch(ROUTER.address(), Twin.DATABASE, twin.name(), "{}", "[]")) {
            twin.sharded()
                    .insertMany(IntStream.range(0, 9000)
                            .mapToObj(id -> doc("{_id: %s, k: 1}", id))
                            .toList());
            await().until(() -> !watch.getMore("batchSize: 5")
                    .getDocument("cursor")
                    .getArray("nextBatch")
                    .isEmpty());
            await().atMost(Duration.ofSeconds(30)).until(() -> {
                commands.clear();
                awaitLeaseRenewals(2);
                return count("getMore") == 0;
            });
            insert(10_015);
            awaitLeaseRenewals(2);

            assertThat(commands).noneMatch(sent -> isStreamRead(sent.command()));
            assertThat(count("getMore")).isZero();
            assertThat(commands).noneMatch(sent -> Nudger.isNudge(sent.command()));
            assertThat(watch.next(9001)
                            .get(9000)
                            .getDocument("documentKey")
                            .getInt32("_id")
                            .getValue())
                    .isEqualTo(10_015);
        }
    }

    /** The router's own heartbeat shows that it has had time to act. */
    private void awaitLeaseRenewals(int rounds) {
        long before = count("findAndModify");
        await().until(() -> count("findAndModify") >= before + 3L * rounds);
    }

    @Test
    void onMongoDbShardsStreamsAreAlwaysOn() {
        MongoDatabase admin = client.getDatabase("admin");
        assertThat(admin.runCommand(
                                doc("{modifyChangeStreams: 1, database: 'shop', collection: 'orders', enable: true}"))
                        .get("ok"))
                .isEqualTo(1.0);
        assertThatThrownBy(() -> admin.runCommand(
                        doc("{modifyChangeStreams: 1, database: 'shop', collection: '', enable: false}")))
                .hasMessageContaining("CommandNotSupported");
        MongoDatabase shop = client.getDatabase("shop");
        assertThat(shop.aggregate(docs("[{$listChangeStreams: 1}]"), BsonDocument.class))
                .containsExactly(doc("{database: '', collection: ''}"));
        assertThat(shop.aggregate(docs("[{$listChangeStreams: 1}, {$match: {database: 'shop'}}]")))
                .isEmpty();
    }
}
