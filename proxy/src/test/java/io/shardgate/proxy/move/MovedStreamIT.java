package io.shardgate.proxy.move;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.mongodb.MongoException;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.model.IndexOptions;
import com.mongodb.client.model.changestream.ChangeStreamDocument;
import com.mongodb.client.model.changestream.FullDocument;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;

/** What change streams show of a range that moves. */
class MovedStreamIT {
    private static final String MOVE = "{moveRange: '%s', min: {k: 15}, toShard: 'shard0', waitForDelete: true}";

    private final Twin twin = Twin.ranged().insert(docs("[{_id: 1, k: 1}, {_id: 15, k: 15}, {_id: 16, k: 16}]"));

    private static String describe(ChangeStreamDocument<BsonDocument> event) {
        return event.getOperationTypeString() + " "
                + event.getDocumentKey().getInt32("_id").getValue();
    }

    @Test
    void aStreamThatWaitsThroughAShortMoveShowsNoneOfIt() {
        try (var stream = twin.sharded().watch().cursor()) {
            twin.sharded().insertMany(docs("[{_id: 2, k: 2}, {_id: 12, k: 12}]"));
            assertThat(List.of(describe(stream.next()), describe(stream.next())))
                    .containsExactly("insert 2", "insert 12");
            var next = Background.start(() -> List.of(describe(stream.next()), describe(stream.next())));
            TestCluster.secondRouter().admin(MOVE, twin.namespace());
            twin.sharded().insertMany(docs("[{_id: 3, k: 3}, {_id: 13, k: 13}]"));
            assertThat(next.join()).containsExactly("insert 3", "insert 13");
        }
    }

    @Test
    void s4AnEventFromBeforeTheMoveIsLookedUpOnTheNewOwnerBeforeTheClientsStages() {
        BsonDocument start;
        try (var stream = twin.sharded().watch().cursor()) {
            stream.tryNext();
            start = stream.getResumeToken();
        }
        twin.sharded().updateMany(doc("{k: {$gte: 15}}"), doc("{$set: {wanted: true}}"));
        TestCluster.router().admin(MOVE, twin.namespace());
        twin.sharded().updateOne(doc("{k: 16}"), doc("{$set: {wanted: false}}"));
        twin.sharded().insertOne(doc("{_id: 12, k: 12, wanted: true}"));

        try (var stream = twin.sharded()
                .watch(docs("[{$match: {'fullDocument.wanted': true}}]"))
                .fullDocument(FullDocument.UPDATE_LOOKUP)
                .resumeAfter(start)
                .cursor()) {
            ChangeStreamDocument<BsonDocument> first = stream.next();
            assertThat(first.getFullDocument()).isEqualTo(doc("{_id: 15, k: 15, wanted: true}"));
            assertThat(List.of(describe(first), describe(stream.next()))).containsExactly("update 15", "insert 12");
        }
    }

    /** A direct delete stands in for the TTL monitor, which runs once a minute. Both are outside the move's sessions. */
    @Test
    void s5ADeleteOfAHiddenCopyIsNotShownAndCostsNoDocument() {
        try (var stream = twin.sharded().watch().cursor();
                Stall move = new Stall(twin, "min: {k: 15}, toShard: 'shard0'")) {
            assertThat(twin.on(TestCluster.shard("shard0"))
                            .deleteOne(doc("{_id: 15}"))
                            .getDeletedCount())
                    .isOne();
            move.untilCleanUp();
            assertThat(twin.on(TestCluster.shard("shard1"))
                            .deleteOne(doc("{_id: 16}"))
                            .getDeletedCount())
                    .isOne();
            move.finish();
            twin.assertConsistent();

            twin.sharded().deleteOne(doc("{k: 15}"));
            twin.sharded().insertOne(doc("{_id: 2, k: 2}"));
            assertThat(List.of(describe(stream.next()), describe(stream.next())))
                    .containsExactly("delete 15", "insert 2");
        }
    }

    @Test
    void s5WithoutPreImagesACollectionWithATtlIndexDoesNotMove() {
        String name = TestCluster.uniqueName("ttl");
        TestCluster.router()
                .admin("{shardCollection: '%s.%s', key: {k: 1}, fullDocumentKey: false}", Twin.DATABASE, name);
        MongoCollection<BsonDocument> collection =
                TestCluster.router().client().getDatabase(Twin.DATABASE).getCollection(name, BsonDocument.class);
        collection.createIndex(doc("{at: 1}"), new IndexOptions().expireAfter(1L, TimeUnit.DAYS));
        collection.insertOne(doc("{k: 16}"));

        assertThatThrownBy(() -> TestCluster.router()
                        .admin("{moveRange: '%s.%s', min: {k: 15}, toShard: 'shard1'}", Twin.DATABASE, name))
                .isInstanceOfSatisfying(
                        MongoException.class, e -> assertThat(e.getCode()).isEqualTo(115));
        assertThat(collection.countDocuments()).isOne();
    }
}
