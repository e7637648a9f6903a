package io.shardgate.proxy.move;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.mongodb.ConnectionString;
import com.mongodb.MongoClientSettings;
import com.mongodb.MongoException;
import com.mongodb.MongoWriteException;
import com.mongodb.ServerApi;
import com.mongodb.ServerApiVersion;
import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoCursor;
import com.mongodb.client.model.Collation;
import com.mongodb.client.model.CollationStrength;
import com.mongodb.client.model.UpdateOptions;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.bson.BsonValue;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** While two shards hold a range's documents, every command meets each once. */
class HidingIT {
    private static final Collation CASELESS = Collation.builder()
            .locale("en")
            .collationStrength(CollationStrength.PRIMARY)
            .build();

    private static List<BsonDocument> numbered(int count) {
        return IntStream.range(0, count)
                .mapToObj(i -> doc("{_id: %s, k: %s, v: 0}", i, i % 30))
                .toList();
    }

    /** Every kind of value that a key can have, and none. */
    private static List<BsonDocument> ofEveryType() {
        List<BsonDocument> documents = new ArrayList<>(docs("""
                [{}, {a: 7}, {a: {k: null}}, {a: {k: undefined}}, {a: {k: {$minKey: 1}}}, {a: {k: {$maxKey: 1}}}, {a: {k: NaN}},
                 {a: {k: -1}}, {a: {k: 2.5}}, {a: {k: NumberLong(3)}}, {a: {k: NumberDecimal('9.9')}}, {a: {k: ''}}, {a: {k: 'A'}},
                 {a: {k: 'M'}}, {a: {k: 'Ma'}}, {a: {k: 'Z'}}, {a: {k: 'a'}}, {a: {k: 'm'}}, {a: {k: 'm\\n'}}, {a: {k: 'é'}},
                 {a: {k: {$symbol: 'N'}}}, {a: {k: {x: 'b'}}}, {a: {k: BinData(0, 'AA==')}}, {a: {k: true}}, {a: {k: {$date: 5}}},
                 {a: {k: ObjectId('0102030405060708090a0b0c')}}]"""));
        for (int i = 0; i < documents.size(); i++) {
            documents.set(
                    i,
                    doc("{_id: %s, j: %s, v: 0}", i, i % 3)
                            .append("a", documents.get(i).get("a", org.bson.BsonNull.VALUE)));
        }
        documents.get(0).remove("a");
        return documents;
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '"', textBlock = """
            {'a.k': 1}              | min: {'a.k': null}, max: {'a.k': 'Ma'}
            {'a.k': 1}              | min: {'a.k': 'M'}
            {'a.k': 1}              | max: {'a.k': null}
            {j: 1, 'a.k': 1}        | min: {j: 0, 'a.k': 'M'}, max: {j: 2, 'a.k': 3}
            {j: 1, 'a.k': 'hashed'} | min: {j: 0, 'a.k': 0}, max: {j: 1, 'a.k': 0}
            {j: 1}                  | min: {j: 1}, max: {j: 2}
            """)
    void keysOfEveryTypeAreHiddenExactly(String key, String bounds) {
        Twin twin = new Twin(key).insert(ofEveryType());
        try (Stall move = new Stall(twin, bounds + ", toShard: 'shard1'")) {

            assertThat(twin.storedOn("shard1")).isNotEmpty();
            assertEachOnce(twin);
            move.untilCleanUp();
            assertThat(twin.storedOn("shard0")).hasSize(ofEveryType().size());
            assertEachOnce(twin);
        }
        twin.assertConsistent();
    }

    @Test
    void aRecipientThatOwnsOtherRangesHidesItsCopies() {
        Twin twin = new Twin("{_id: 'hashed'}").insert(numbered(200));
        try (Stall move = new Stall(twin, "min: {_id: 0}, toShard: 'shard0'");
                MongoClient strict = MongoClients.create(MongoClientSettings.builder()
                        .applyConnectionString(
                                new ConnectionString(TestCluster.router().uri()))
                        .serverApi(ServerApi.builder()
                                .version(ServerApiVersion.V1)
                                .strict(true)
                                .build())
                        .build())) {
            assertThat(TestCluster.SHARDS.stream()
                            .mapToInt(shard -> twin.storedOn(shard).size())
                            .sum())
                    .isGreaterThan(200);
            assertEachOnce(twin);
            assertThat(twin.on(strict).countDocuments()).isEqualTo(200);
            for (int id = 0; id < 20; id++) {
                BsonDocument keyless = doc("{k: %s, v: {$lt: 100}}", id);
                twin.sameDocument(c -> c.findOneAndUpdate(
                        keyless,
                        doc("{$inc: {v: 100}}"),
                        new com.mongodb.client.model.FindOneAndUpdateOptions().sort(doc("{_id: 1}"))));
            }
            twin.sameCount(c -> c.deleteMany(doc("{k: {$gt: 25}}")).getDeletedCount());
            move.untilCleanUp();
            assertEachOnce(twin);
        }
        twin.assertConsistent();
    }

    private static void assertEachOnce(Twin twin) {
        for (Collation collation : Arrays.asList(null, CASELESS)) {
            twin.sameList(c -> c.find().collation(collation).sort(doc("{_id: 1}")));
            twin.sameList(c -> c.aggregate(docs("[{$group: {_id: '$v', n: {$sum: 1}}}, {$sort: {_id: 1}}]"))
                    .collation(collation));
            twin.sameCount(c -> c.updateMany(doc("{}"), doc("{$inc: {v: 1}}"), new UpdateOptions().collation(collation))
                    .getModifiedCount());
        }
        twin.sameCount(MongoCollection::estimatedDocumentCount);
        twin.sameCount(c -> c.countDocuments(doc("{$expr: {$gt: ['$_id', 3]}}")));
        twin.sameList(c -> c.distinct("v", Integer.class));
    }

    @Test
    void aDocumentCanChangeItsKeyToTheShardThatHoldsItsCopy() {
        Twin twin = Twin.ranged().insert(numbered(30));
        try (Stall move = new Stall(twin, "min: {k: 15}, toShard: 'shard0'")) {
            twin.sameCount(
                    c -> c.updateOne(doc("{k: 16}"), doc("{$set: {k: 1}}")).getModifiedCount());
            move.untilCleanUp();
            twin.sameCount(
                    c -> c.updateOne(doc("{k: 17}"), doc("{$set: {k: 11}}")).getModifiedCount());
        }
        twin.assertConsistent();
    }

    @Test
    void m5AnInsertThatClashesWithAHiddenCopyIsRefusedAndLosesNothing() {
        Twin twin = Twin.ranged().insert(numbered(30));
        try (Stall move = new Stall(twin, "min: {k: 15}, toShard: 'shard0'")) {
            assertThatThrownBy(() -> twin.sharded().insertOne(doc("{_id: 16, k: 1}")))
                    .isInstanceOfSatisfying(
                            MongoWriteException.class,
                            e -> assertThat(e.getCode()).isEqualTo(11000));
            move.finish();
        }
        twin.assertConsistent();
    }

    @Test
    void m3CursorsOfEveryPhaseReadEachDocumentOnce() {
        Twin twin = Twin.ranged().insert(numbered(3000));
        List<MongoCursor<BsonDocument>> cursors = new ArrayList<>();
        Runnable open = () -> cursors.addAll(List.of(
                twin.sharded().find().batchSize(2).cursor(),
                twin.sharded().find().sort(doc("{k: 1}")).batchSize(2).cursor(),
                twin.sharded()
                        .aggregate(docs("[{$project: {_id: 1}}]"))
                        .batchSize(2)
                        .cursor()));
        open.run();
        try (Stall move = new Stall(twin, "min: {k: 15}, toShard: 'shard0'")) {
            open.run();
            move.untilCleanUp();
            open.run();
        }
        for (MongoCursor<BsonDocument> cursor : cursors) {
            List<BsonValue> ids = new ArrayList<>();
            cursor.forEachRemaining(document -> ids.add(document.get("_id")));
            assertThat(ids).hasSize(3000).doesNotHaveDuplicates();
        }
    }

    @Test
    void theCleanUpWaitsForACursorOnTheDonorAlone() {
        Twin twin = Twin.ranged().insert(numbered(300));
        try (MongoCursor<BsonDocument> older = twin.sharded()
                .find(doc("{k: {$gte: 15, $lte: 19}}"))
                .batchSize(2)
                .cursor()) {
            TestCluster.secondRouter().admin("{moveRange: '%s', min: {k: 15}, toShard: 'shard0'}", twin.namespace());
            // A second move of the same range is not held up.
            TestCluster.secondRouter()
                    .admin("{moveRange: '%s', min: {k: 15}, toShard: 'shard2', waitForDelete: true}", twin.namespace());
            assertThat(twin.storedOn("shard1")).hasSize(100);
            assertThat(older).toIterable().hasSize(50);
        }
        await().untilAsserted(twin::assertConsistent);
    }

    @Test
    void m4AnOlderSnapshotIsRefusedAndAnOlderTransactionStartsOver() {
        Twin twin = Twin.ranged().insert(numbered(30));
        Twin other = Twin.ranged().insert(numbered(30));
        MongoClient client = TestCluster.router().client();
        try (ClientSession snapshot = client.startSession(com.mongodb.ClientSessionOptions.builder()
                        .snapshot(true)
                        .build());
                ClientSession transaction = client.startSession()) {
            assertThat(twin.sharded().countDocuments(snapshot)).isEqualTo(30);
            transaction.startTransaction();
            assertThat(other.sharded().countDocuments(transaction)).isEqualTo(30);
            TestCluster.secondRouter()
                    .admin("{moveRange: '%s', min: {k: 15}, toShard: 'shard0', waitForDelete: true}", twin.namespace());

            assertThatThrownBy(
                            () -> twin.sharded().find(snapshot, doc("{k: 16}")).first())
                    .isInstanceOfSatisfying(
                            MongoException.class, e -> assertThat(e.getCode()).isEqualTo(239));
            assertThatThrownBy(() ->
                            twin.sharded().find(transaction, doc("{k: 16}")).first())
                    .isInstanceOfSatisfying(
                            MongoException.class,
                            e -> assertThat(e.getErrorLabels()).contains("TransientTransactionError"));
        }
    }
}
