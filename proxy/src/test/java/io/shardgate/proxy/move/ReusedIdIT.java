package io.shardgate.proxy.move;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.move.TwoShards.eventually;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.catchThrowableOfType;

import com.mongodb.MongoBulkWriteException;
import com.mongodb.MongoException;
import com.mongodb.WriteConcern;
import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoCursor;
import com.mongodb.client.model.FindOneAndUpdateOptions;
import com.mongodb.client.model.InsertManyOptions;
import com.mongodb.client.model.ReturnDocument;
import com.mongodb.client.model.UpdateOneModel;
import com.mongodb.client.model.UpdateOptions;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.Valve;
import io.shardgate.proxy.WireClient;
import io.shardgate.routing.command.ErrorCode;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.BiConsumer;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.bson.BsonDocument;
import org.bson.BsonInt32;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.function.Executable;

/** A hidden copy keeps its {@code _id} from other documents only as long as its original exists. */
class ReusedIdIT {
    private static final String RANGE = "min: {k: 15}, toShard: 'shard0'";
    private static final int ON_RECIPIENT = 1;
    private static final int ON_DONOR = 11;
    private static final int ALIVE = 99;
    private static final int DUPLICATE_KEY = 11000;
    private static final UpdateOptions UPSERT = new UpdateOptions().upsert(true);

    private final Twin twin = Twin.ranged();
    private final MongoClient client = TestCluster.router().client();
    private int nextId;

    private void fill() {
        twin.insert(IntStream.rangeClosed(0, ALIVE)
                .mapToObj(i -> doc("{_id: %s, k: 16}", i))
                .toList());
    }

    /** So that streams cannot tell a copy's delete by its key. */
    private void fillWithoutPreImages() {
        twin.sharded().drop();
        TestCluster.router().admin("{shardCollection: '%s', key: {k: 1}, fullDocumentKey: false}", twin.namespace());
        TestCluster.router().admin("{moveRange: '%s', min: {k: 10}, toShard: 'shard1'}", twin.namespace());
        fill();
    }

    /** The id of a document of the range that has just been deleted. */
    private int freed() {
        int id = nextId++;
        twin.same(c -> c.deleteOne(doc("{_id: %s, k: 16}", id)));
        return id;
    }

    @Test
    void everyKindOfWriteCanTakeTheIdOfADeletedDocumentAndStreamsShowNothingElse() {
        fillWithoutPreImages();
        try (MongoCursor<BsonDocument> actual = watch(twin.sharded());
                MongoCursor<BsonDocument> expected = watch(twin.oracle())) {
            try (Stall move = new Stall(twin, RANGE)) {
                reuseIds(ON_RECIPIENT, ON_DONOR);
                move.untilCleanUp();
                reuseIds(ON_DONOR, ON_RECIPIENT);
            }
            twin.insert(docs("[{_id: -1, k: 1}]"));
            assertThat(eventsOf(actual)).isEqualTo(eventsOf(expected));
        }
        twin.assertConsistent();
    }

    private void reuseIds(int key, int otherKey) {
        BsonDocument single = doc("{_id: %s, k: %s}", freed(), key);
        twin.same(c -> c.insertOne(single));
        for (boolean ordered : List.of(true, false)) {
            for (int lastKey : List.of(key, otherKey)) {
                List<BsonDocument> batch = new ArrayList<>();
                for (int id : List.of(1000 + nextId, freed(), freed(), ALIVE, freed())) {
                    batch.add(doc("{_id: %s, k: %s}", id, key));
                }
                batch.add(doc("{_id: %s, k: %s}", 1000 + nextId++, lastKey));
                twin.same(c -> refusalOf(c, batch, ordered));
            }
        }
        List<UpdateOneModel<BsonDocument>> upserts = List.of(
                new UpdateOneModel<>(doc("{_id: %s, k: %s}", freed(), key), doc("{$set: {v: 1}}"), UPSERT),
                new UpdateOneModel<>(single, doc("{$inc: {v: 1}}")),
                new UpdateOneModel<>(doc("{k: %s, v: -1}", key), doc("{$setOnInsert: {_id: %s}}", freed()), UPSERT));
        twin.same(c -> c.bulkWrite(upserts));
        BsonDocument keyed = doc("{_id: %s, k: %s}", freed(), key);
        twin.same(c -> c.findOneAndUpdate(
                keyed,
                doc("{$set: {v: 2}}"),
                new FindOneAndUpdateOptions().upsert(true).returnDocument(ReturnDocument.AFTER)));
        BsonDocument keyless = doc("{_id: %s}", freed());
        twin.same(c -> c.updateOne(keyless, doc("{$set: {k: %s}}", key), UPSERT));
        BsonDocument many = doc("{_id: %s, k: %s}", freed(), key);
        twin.same(c -> c.updateMany(many, doc("{$max: {k: 0}}"), UPSERT));

        BsonDocument unacknowledged = doc("{_id: %s, k: %s}", freed(), key);
        twin.oracle().insertOne(unacknowledged);
        twin.sharded().withWriteConcern(WriteConcern.UNACKNOWLEDGED).insertOne(unacknowledged);
        eventually().until(() -> twin.sharded().countDocuments(unacknowledged) == 1);

        int deletedBefore = freed();
        int deletedInside = nextId++;
        List<BsonDocument> batch =
                docs("[{_id: %s, k: %s}, {_id: %s, k: %s}]", 1000 + nextId++, key, deletedBefore, key);
        inTransactions((session, c) -> {
            c.insertMany(session, batch);
            c.deleteOne(session, doc("{_id: %s, k: 16}", deletedInside));
            c.insertOne(session, doc("{_id: %s, k: %s}", deletedInside, key));
        });
    }

    private static List<?> refusalOf(
            MongoCollection<BsonDocument> collection, List<BsonDocument> batch, boolean ordered) {
        MongoBulkWriteException refusal = catchThrowableOfType(
                MongoBulkWriteException.class,
                () -> collection.insertMany(batch, new InsertManyOptions().ordered(ordered)));
        return List.of(
                refusal.getWriteResult().getInsertedCount(),
                refusal.getWriteErrors().stream()
                        .map(error -> error.getCode() + " at " + error.getIndex())
                        .toList());
    }

    private void inTransactions(BiConsumer<ClientSession, MongoCollection<BsonDocument>> body) {
        for (MongoClient each : List.of(TestCluster.oracle(), client)) {
            inTransaction(each, body);
        }
    }

    private void inTransaction(MongoClient via, BiConsumer<ClientSession, MongoCollection<BsonDocument>> body) {
        try (ClientSession session = via.startSession()) {
            session.withTransaction(() -> {
                body.accept(session, twin.on(via));
                return true;
            });
        }
    }

    @Test
    void withoutPreImagesADocumentCanChangeItsKeyToTheShardThatHoldsItsCopy() {
        fillWithoutPreImages();
        try (MongoCursor<BsonDocument> stream = watch(twin.sharded())) {
            try (Stall move = new Stall(twin, RANGE)) {
                changeKeys(ON_RECIPIENT);
                move.untilCleanUp();
                changeKeys(ON_DONOR);
            }
            twin.insert(docs("[{_id: -1, k: 1}]"));
            assertThat(eventsOf(stream))
                    .isEqualTo(IntStream.range(0, nextId)
                            .boxed()
                            .flatMap(id -> Stream.of("delete " + id, "insert " + id))
                            .toList());
        }
        twin.assertConsistent();
    }

    private void changeKeys(int key) {
        BsonDocument update = doc("{$set: {k: %s}}", key);
        BsonDocument first = doc("{_id: %s, k: 16}", nextId++);
        twin.same(c -> c.updateOne(first, update));
        BsonDocument second = doc("{_id: %s, k: 16}", nextId++);
        inTransactions((session, c) -> c.updateOne(session, second, update));
    }

    @Test
    void m5ARealClashStaysOneAndABatchThatWasSentAgainTakesEffectOnce() {
        fill();
        try (Stall move = new Stall(twin, RANGE);
                WireClient wire = new WireClient(TestCluster.router().address())) {
            BsonDocument clash = doc("{_id: %s, k: 1}", ALIVE);
            assertDuplicate(() -> twin.sharded().updateOne(clash, doc("{$set: {v: 1}}"), UPSERT));
            assertDuplicate(() -> inTransaction(client, (session, c) -> c.insertOne(session, clash)));
            assertDuplicate(() -> inTransaction(client, (session, c) -> {
                c.insertOne(session, doc("{_id: 1000, k: 1}"));
                c.insertOne(session, doc("{_id: 1000, k: 2}"));
            }));

            List<BsonDocument> batch = docs("[{_id: 1001, k: 1}, {_id: %s, k: 1}, {_id: 1002, k: 1}]", freed());
            twin.oracle().insertMany(batch);
            BsonDocument insert = doc(
                    "{insert: '%s', documents: %s, lsid: {id: UUID('%s')}, txnNumber: NumberLong(1)}",
                    twin.name(), batch, UUID.randomUUID());
            for (int attempt = 0; attempt < 2; attempt++) {
                assertThat(wire.run(Twin.DATABASE, insert))
                        .containsEntry("n", new BsonInt32(3))
                        .doesNotContainKey("writeErrors");
            }
            move.finish();
        }
        twin.assertConsistent();
    }

    private static void assertDuplicate(Executable write) {
        assertThatThrownBy(write::execute)
                .isInstanceOfSatisfying(
                        MongoException.class, e -> assertThat(e.getCode()).isEqualTo(DUPLICATE_KEY));
    }

    @Test
    void aVerifiedCopyComesBackIfTheTransactionThatEvictedItIsNeverRunAgain() {
        fill();
        Valve valve = new Valve();
        try (TestRouter mover = new TestRouter(TestCluster.map(), Map.of(), valve);
                ClientSession session = client.startSession()) {
            // The verification reads a snapshot from before the eviction.
            valve.hold((shard, command) -> shard.equals("shard0")
                    && command.name().equals("find")
                    && command.body().has("min")
                    && command.body().doc("readConcern").has("atClusterTime")
                    && !command.body().has("returnKey"));
            CompletableFuture<?> move = Background.start(
                    () -> mover.admin("{moveRange: '%s', %s, waitForDelete: true}", twin.namespace(), RANGE));
            try {
                valve.awaitHeld();
                session.startTransaction();
                twin.sharded().deleteOne(session, doc("{_id: 0, k: 16}"));
                assertThatThrownBy(() -> twin.sharded().insertOne(session, doc("{_id: 0, k: 1}")))
                        .isInstanceOfSatisfying(
                                MongoException.class,
                                e -> assertThat(e.getErrorLabels())
                                        .contains(MongoException.TRANSIENT_TRANSACTION_ERROR_LABEL));
                assertThat(twin.storedOn("shard0")).hasSize(ALIVE);
            } finally {
                valve.open();
                move.join();
            }
        }
        twin.assertConsistent();
    }

    @Test
    void aSwitchWaitsForTheEvictionOfATransactionThatItHasAborted() {
        fill();
        Valve valve = new Valve();
        try (TestRouter writer = new TestRouter(TestCluster.map(), Map.of(), valve);
                ClientSession session = writer.client().startSession();
                Stall move = new Stall(twin, RANGE)) {
            MongoCollection<BsonDocument> collection = twin.on(writer.client());
            session.startTransaction();
            collection.deleteOne(session, doc("{_id: 0, k: 16}"));
            Valve.Rule eviction = valve.hold((shard, command) -> shard.equals("shard0")
                    && command.name().equals("find")
                    && command.isInTransaction()
                    && !command.body().doc("lsid").require("id").isIdentical(sessionId(session)));
            CompletableFuture<MongoException> insert = Background.start(() -> catchThrowableOfType(
                    MongoException.class, () -> collection.insertOne(session, doc("{_id: 0, k: 1}"))));
            eviction.awaitCaught(1);
            try {
                move.untilASwitchHasEnded();
            } finally {
                valve.open();
            }
            assertThat(insert.join().getErrorLabels()).contains(MongoException.TRANSIENT_TRANSACTION_ERROR_LABEL);
            move.finish();
        }
        twin.assertConsistent();
    }

    private static Element sessionId(ClientSession session) {
        return Doc.from(session.getServerSession().getIdentifier()).require("id");
    }

    @Test
    void aDeleteThatNeverCommitsTakesNothingFromAnOlderCursor() {
        fill();
        try (MongoCursor<BsonDocument> older =
                        twin.sharded().find(doc("{k: 16}")).batchSize(1).cursor();
                ClientSession session = client.startSession()) {
            TestCluster.router().admin("{moveRange: '%s', %s}", twin.namespace(), RANGE);
            session.startTransaction();
            twin.sharded().deleteOne(session, doc("{_id: 50, k: 16}"));
            MongoException refusal = catchThrowableOfType(
                    MongoException.class, () -> twin.sharded().insertOne(session, doc("{_id: 50, k: %s}", ON_DONOR)));
            assertThat(refusal.getErrorLabels()).contains(MongoException.TRANSIENT_TRANSACTION_ERROR_LABEL);
            assertThat(older).toIterable().hasSize(ALIVE + 1);
        }
        eventually().until(() -> twin.storedOn("shard1").isEmpty());
        twin.assertConsistent();
    }

    @Test
    void aBatchWhoseEvictionIsCutOffFailsAsAWholeAndIsRetried() {
        fill();
        Valve valve = new Valve();
        try (TestRouter writer = new TestRouter(TestCluster.map(), Map.of(), valve);
                Stall move = new Stall(twin, RANGE)) {
            List<BsonDocument> batch = docs("[{_id: 1001, k: 1}, {_id: %s, k: 1}, {_id: 1002, k: 11}]", freed());
            twin.oracle().insertMany(batch);
            AtomicBoolean cut = new AtomicBoolean();
            valve.script((shard, command) -> shard.equals("shard1")
                            && command.subject().isAscii(twin.name())
                            && command.name().equals("find")
                            && !cut.getAndSet(true)
                    ? ErrorCode.HOST_UNREACHABLE.reply("cut off")
                    : null);
            twin.on(writer.client()).insertMany(batch);
            assertThat(cut).isTrue();
            move.finish();
        }
        twin.assertConsistent();
    }

    private static MongoCursor<BsonDocument> watch(MongoCollection<BsonDocument> collection) {
        return collection.watch().withDocumentClass(BsonDocument.class).cursor();
    }

    /** Each document's events in their order, up to that of the id -1. */
    private static List<String> eventsOf(MongoCursor<BsonDocument> stream) {
        List<BsonDocument> events = new ArrayList<>();
        for (BsonDocument event = stream.next(); idOf(event) != -1; event = stream.next()) {
            events.add(event);
        }
        return events.stream()
                .sorted(Comparator.comparing(ReusedIdIT::idOf))
                .map(event -> event.getString("operationType").getValue() + " " + idOf(event))
                .toList();
    }

    private static int idOf(BsonDocument event) {
        return event.getDocument("documentKey").getInt32("_id").getValue();
    }
}
