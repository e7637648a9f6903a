package io.shardgate.proxy.stream;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoCursor;
import com.mongodb.client.MongoDatabase;
import com.mongodb.client.model.Collation;
import com.mongodb.client.model.CollationAlternate;
import io.shardgate.proxy.Json;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import java.net.InetSocketAddress;
import java.util.List;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** What events hold, compared with one replica set's, and how DDL shows. */
class StreamEventsIT {
    private static final String ON = "changeStreamPreAndPostImages: {enabled: true}";

    private final Twin twin = Twin.ranged();

    private static BsonDocument comparable(BsonDocument event) {
        BsonDocument copy = event.clone();
        Stream.of("_id", "clusterTime", "wallTime", "documentKey", "collectionUUID")
                .forEach(field -> copy.computeIfPresent(field, (name, value) -> new BsonDocument()));
        return copy;
    }

    private void writeEveryKind() {
        twin.same(each -> each.insertOne(doc("{_id: 1, k: 1, list: [1, 2, 3], name: 'Ab', gone: 1}")));
        twin.same(each -> each.insertOne(doc("{_id: 2, k: 15, name: 'x'}")));
        twin.same(each -> each.insertOne(doc("{_id: 3, k: 25}")));
        twin.same(each ->
                each.updateOne(doc("{k: 1}"), Json.docs("[{$set: {list: {$slice: ['$list', 2]}}}, {$unset: 'gone'}]")));
        twin.same(each -> each.replaceOne(doc("{k: 15}"), doc("{k: 15, name: 'aB'}")));
        twin.same(each -> each.deleteOne(doc("{k: 25}")));
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '"', textBlock = """
            {} | [] | 6
            {fullDocument: 'updateLookup'} | [] | 6
            {fullDocument: 'whenAvailable', fullDocumentBeforeChange: 'whenAvailable'} | [] | 6
            {fullDocument: 'required', fullDocumentBeforeChange: 'required', showExpandedEvents: true} | [] | 6
            {fullDocumentBeforeChange: 'off'} | [{$match: {operationType: 'insert', 'fullDocument.k': {$gt: 1}}}] | 2
            {} | [{$project: {operationType: 1}}] | 6
            {} | [{$addFields: {a: '$fullDocumentBeforeChange'}}, {$set: {b: 1}}, {$unset: 'ns'}] | 6
            {} | [{$replaceRoot: {newRoot: {event: '$$ROOT'}}}, {$match: {'event.operationType': {$ne: 'delete'}}}, {$replaceWith: '$event'}] | 5
            {} | [{$redact: {$cond: [{$eq: ['$k', 15]}, '$$PRUNE', '$$DESCEND']}}, {$unset: 'documentKey'}] | 6
            """)
    void eventsAreThoseOfOneReplicaSet(String options, String stages, int count) {
        TestCluster.oracle().getDatabase(Twin.DATABASE).runCommand(doc("{create: '%s', %s}", twin.name(), ON));
        try (Watch routed = Watch.of(twin, options, stages);
                Watch plain = new Watch(TestCluster.oracleAddress(), Twin.DATABASE, twin.name(), options, stages)) {
            writeEveryKind();
            assertThat(routed.next(count).stream().map(StreamEventsIT::comparable))
                    .isEqualTo(plain.next(count).stream()
                            .map(StreamEventsIT::comparable)
                            .toList());
        }
    }

    @Test
    void documentKeyHasTheShardKeyAndThenTheIdAndCanBeMatched() {
        Twin nested = new Twin("{'a.b': 1, c: 'hashed'}");
        try (Watch all = Watch.of(nested);
                Watch some = Watch.of(nested, "{}", "[{$match: {'documentKey.c': 'x'}}]")) {
            nested.sharded().insertMany(Json.docs("[{_id: 1, c: 'x', a: {b: null}}, {_id: 2}]"));
            nested.sharded().updateOne(doc("{_id: 1}"), doc("{$set: {n: 1}}"));
            nested.sharded().deleteOne(doc("{_id: 1}"));

            String key = "{\"a.b\": null, \"c\": \"x\", \"_id\": 1}";
            assertThat(all.next(4).stream()
                            .map(event -> event.getDocument("documentKey").toJson()))
                    .containsExactly(key, "{\"_id\": 2}", key, key);
            assertThat(Watch.types(some.next(3))).containsExactly("insert", "update", "delete");
        }
    }

    @Test
    void withoutPreImagesDocumentKeyIsAlwaysTheIdAlone() {
        String name = TestCluster.uniqueName("c");
        TestCluster.router()
                .admin("{shardCollection: '%s.%s', key: {k: 'hashed'}, fullDocumentKey: false}", Twin.DATABASE, name);
        MongoCollection<BsonDocument> collection =
                TestCluster.router().client().getDatabase(Twin.DATABASE).getCollection(name, BsonDocument.class);
        try (Watch watch = new Watch(TestCluster.router().address(), Twin.DATABASE, name, "{}", "[]")) {
            collection.insertOne(doc("{_id: 1, k: 1}"));
            collection.deleteOne(doc("{k: 1}"));
            assertThat(watch.next(2))
                    .allSatisfy(event -> assertThat(event.get("documentKey")).isEqualTo(doc("{_id: 1}")));
        }
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '"', textBlock = """
            [{$group: {_id: null}}] | 20
            [{$sort: {a: 1}}] | 20
            [{$lookup: {from: 'other', localField: 'a', foreignField: 'b', as: 'c'}}] | 20
            [{$madeUp: 1}] | 40324
            """)
    void otherStagesFailAsInMongoDb(String stages, int code) {
        for (InetSocketAddress server :
                List.of(TestCluster.oracleAddress(), TestCluster.router().address())) {
            try (WireClient wire = new WireClient(server)) {
                assertThat(wire.run(Twin.DATABASE, Watch.command(twin.name(), "{}", stages))
                                .getInt32("code")
                                .getValue())
                        .isEqualTo(code);
            }
        }
    }

    @ParameterizedTest
    @ValueSource(strings = {"[{$project: {_id: 0}}]", "[{$set: {'_id.extra': 1}}]"})
    void aPipelineThatAltersTheTokenEndsTheStream(String stages) {
        try (Watch watch = Watch.of(twin, "{}", stages)) {
            twin.sharded().insertOne(doc("{k: 15}"));
            BsonDocument error = watch.failure();
            assertThat(error.getInt32("code").getValue()).isEqualTo(280);
            assertThat(error.getArray("errorLabels").toString()).contains("NonResumableChangeStreamError");
        }
    }

    @Test
    void ddlShowsOnceAndStartAfterGoesOnFromTheInvalidate() {
        List<BsonDocument> events;
        try (Watch watch = Watch.of(twin, "{showExpandedEvents: true}", "[]")) {
            twin.sharded().insertOne(doc("{_id: 1, k: 25}"));
            twin.sharded().createIndex(doc("{n: 1}"));
            twin.sharded().dropIndex(doc("{n: 1}"));
            twin.sharded().drop();
            events = watch.toEnd();
        }
        assertThat(Watch.types(events)).containsExactly("insert", "createIndexes", "dropIndexes", "drop", "invalidate");
        assertThat(events.get(0).get("documentKey"))
                .as("the key of a collection that is gone")
                .isEqualTo(doc("{k: 25, _id: 1}"));

        TestCluster.router().admin("{shardCollection: '%s', key: {j: 'hashed'}}", twin.namespace());
        IntStream.range(0, 9).forEach(id -> twin.sharded().insertOne(doc("{_id: %s, j: %s}", id, id)));
        BsonDocument invalidate = events.get(4).getDocument("_id");
        try (Watch after = Watch.resume(twin, "startAfter", invalidate, "[]");
                Watch before = Watch.resume(twin, "resumeAfter", events.get(0).getDocument("_id"), "[]");
                WireClient wire = new WireClient(TestCluster.router().address())) {
            assertThat(after.next(9).stream().map(event -> event.get("documentKey")))
                    .isEqualTo(IntStream.range(0, 9)
                            .mapToObj(id -> doc("{j: %s, _id: %s}", id, id))
                            .toList());
            assertThat(Watch.types(before.toEnd())).containsExactly("drop", "invalidate");
            assertThat(wire.run(
                                    Twin.DATABASE,
                                    Watch.command(twin.name(), "{resumeAfter: " + invalidate.toJson() + "}", "[]"))
                            .getInt32("code")
                            .getValue())
                    .isEqualTo(260);
        }
    }

    @Test
    void aHiddenInvalidateStillEndsTheStreamWithItsToken() {
        String stages = "[{$match: {operationType: 'insert'}}]";
        try (Watch watch = Watch.of(twin, "{}", stages)) {
            twin.sharded().insertOne(doc("{_id: 1, k: 15}"));
            twin.sharded().drop();
            assertThat(Watch.types(watch.toEnd())).containsExactly("insert");
            twin.sharded().insertOne(doc("{_id: 2}"));
            try (Watch after = Watch.resume(twin, "startAfter", watch.token(), stages)) {
                assertThat(after.next().get("documentKey")).isEqualTo(doc("{_id: 2}"));
            }
        }
    }

    @Test
    void streamsOfEveryScopeFollowADatabaseThatDoesNotExistYet() {
        TestRouter writer = TestCluster.secondRouter();
        InetSocketAddress router = TestCluster.router().address();
        String name = TestCluster.uniqueName("later");
        try (Watch collection = new Watch(router, name, "sharded", "{}", "[]");
                Watch database = new Watch(router, name, null, "{}", "[]");
                Watch cluster = new Watch(router, "admin", null, "{allChangesForCluster: true}", "[]")) {
            Stream.of(collection, database, cluster).forEach(watch -> watch.getMore("maxTimeMS: 1"));
            writer.admin("{enableSharding: '%s', primaryShard: 'shard1'}", name);
            writer.admin("{shardCollection: '%s.sharded', key: {k: 1}}", name);
            writer.admin("{moveRange: '%s.sharded', min: {k: 10}, toShard: 'shard2'}", name);
            MongoDatabase target = writer.client().getDatabase(name);
            target.getCollection("plain", BsonDocument.class).insertOne(doc("{_id: 1}"));
            target.getCollection("sharded", BsonDocument.class).insertOne(doc("{_id: 2, k: 1}"));
            target.getCollection("sharded").updateOne(doc("{k: 1}"), doc("{$set: {k: 11}}"));
            writer.operator().getDatabase(name).drop();

            List<BsonDocument> own = collection.toEnd();
            assertThat(Watch.types(own)).containsExactly("insert", "delete", "insert", "drop", "invalidate");
            assertThat(own.get(2).get("documentKey")).isEqualTo(doc("{k: 11, _id: 2}"));
            List<BsonDocument> wider = database.toEnd();
            assertThat(Watch.types(wider))
                    .containsExactly(
                            "insert", "insert", "delete", "insert", "drop", "drop", "dropDatabase", "invalidate");
            assertThat(cluster.next(7)).isEqualTo(wider.subList(0, 7));
        }
    }

    @Test
    void aLookupThatNoLongerMatchesDoesNotEndAStreamWhoseCursorIsReopened() {
        twin.sharded().insertMany(Json.docs("[{_id: 1, k: 1}, {_id: 2, k: 2}]"));
        try (Watch watch = Watch.of(twin, "{fullDocument: 'updateLookup'}", "[{$match: {'fullDocument.s': 'a'}}]")) {
            twin.sharded().updateOne(doc("{k: 1}"), doc("{$set: {s: 'a'}}"));
            watch.next();
            twin.sharded().updateOne(doc("{k: 1}"), doc("{$set: {s: 'b'}}"));
            // Killing its cursor makes the router open another from the event that no longer matches.
            TestCluster.shard("shard0")
                    .getDatabase("admin")
                    .aggregate(
                            Json.docs(
                                    "[{$currentOp: {idleCursors: true, allUsers: true}}, {$match: {ns: '%s', cursor: {$exists: true}}}]",
                                    twin.namespace()),
                            BsonDocument.class)
                    .forEach(open -> TestCluster.shard("shard0")
                            .getDatabase(Twin.DATABASE)
                            .runCommand(doc(
                                    "{killCursors: '%s', cursors: [{$numberLong: '%s'}]}",
                                    twin.name(),
                                    open.getDocument("cursor")
                                            .getInt64("cursorId")
                                            .getValue())));
            twin.sharded().updateOne(doc("{k: 2}"), doc("{$set: {s: 'a'}}"));
            assertThat(watch.next().get("documentKey")).isEqualTo(doc("{k: 2, _id: 2}"));
        }
    }

    @Test
    void anEventResumesEvenIfItNoLongerPassesThePipeline() {
        twin.sharded().insertMany(Json.docs("[{_id: 1, k: 1}, {_id: 2, k: 2}]"));
        String stages = "[{$match: {'fullDocument.s': 'a'}}]";
        BsonDocument options = doc("{fullDocument: 'updateLookup'}");
        try (Watch watch = Watch.of(twin, options.toJson(), stages)) {
            twin.sharded().updateOne(doc("{k: 1}"), doc("{$set: {s: 'a'}}"));
            options.put("resumeAfter", watch.next().get("_id"));
        }
        twin.sharded().updateOne(doc("{k: 1}"), doc("{$set: {s: 'b'}}"));
        twin.sharded().updateOne(doc("{k: 2}"), doc("{$set: {s: 'a'}}"));

        try (Watch resumed = Watch.of(twin, options.toJson(), stages)) {
            assertThat(resumed.next().get("documentKey")).isEqualTo(doc("{k: 2, _id: 2}"));
        }
    }

    @Test
    void onlyAClientsOwnTransactionShowsItsSession() {
        twin.sharded().insertOne(doc("{_id: 1, k: 1}"));
        try (Watch watch = Watch.of(twin);
                ClientSession session = TestCluster.router().client().startSession()) {
            twin.sharded().updateOne(doc("{k: 1}"), doc("{$set: {k: 2}}"));
            twin.sharded().updateOne(doc("{k: 2}"), doc("{$set: {k: 15}}"));
            twin.sharded().updateOne(doc("{n: null}"), doc("{$set: {n: 1}}"));
            assertThat(watch.next(4)).allSatisfy(event -> assertThat(event).doesNotContainKeys("lsid", "txnNumber"));

            session.withTransaction(() -> twin.sharded().updateOne(session, doc("{k: 15}"), doc("{$set: {k: 25}}")));
            assertThat(watch.next(2)).allSatisfy(event -> {
                assertThat(event.getDocument("lsid").get("id"))
                        .isEqualTo(session.getServerSession().getIdentifier().get("id"));
                assertThat(event.getInt64("txnNumber").getValue())
                        .isEqualTo(session.getServerSession().getTransactionNumber());
            });
        }
    }

    @Test
    void aCollationDoesNotMakeADatabaseTheRoutersOwn() {
        try (MongoCursor<BsonDocument> stream = TestCluster.router()
                .client()
                .watch()
                .collation(Collation.builder()
                        .locale("en")
                        .collationAlternate(CollationAlternate.SHIFTED)
                        .build())
                .withDocumentClass(BsonDocument.class)
                .cursor()) {
            TestCluster.router()
                    .client()
                    .getDatabase("shard-gate")
                    .getCollection("c", BsonDocument.class)
                    .insertOne(doc("{_id: 1}"));
            assertThat(stream.next().getDocument("ns")).isEqualTo(doc("{db: 'shard-gate', coll: 'c'}"));
        }
    }

    @Test
    void aRenameInvalidatesAnUnshardedCollectionsStream() {
        String name = TestCluster.uniqueName("c");
        try (Watch watch = new Watch(TestCluster.router().address(), Twin.DATABASE, name, "{}", "[]")) {
            TestCluster.router()
                    .client()
                    .getDatabase(Twin.DATABASE)
                    .getCollection(name, BsonDocument.class)
                    .insertOne(doc("{_id: 1}"));
            TestCluster.router()
                    .admin("{renameCollection: '%s.%s', to: '%s.%sx'}", Twin.DATABASE, name, Twin.DATABASE, name);
            assertThat(Watch.types(watch.toEnd())).containsExactly("insert", "rename", "invalidate");
        }
    }
}
