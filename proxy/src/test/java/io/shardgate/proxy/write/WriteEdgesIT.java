package io.shardgate.proxy.write;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.mongodb.MongoException;
import com.mongodb.WriteConcern;
import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.model.FindOneAndUpdateOptions;
import com.mongodb.client.model.IndexOptions;
import com.mongodb.client.model.ReturnDocument;
import com.mongodb.client.model.UpdateOptions;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.write.Rig.Mode;
import java.util.List;
import java.util.Objects;
import java.util.Queue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.function.IntConsumer;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.bson.BsonDocument;
import org.bson.BsonString;
import org.bson.BsonValue;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Writes whose outcome one replica set cannot tell, or that need more than one command to show. */
class WriteEdgesIT {
    private final Twin twin =
            Twin.ranged().insert(docs("[{_id: 1, k: 1, n: 0}, {_id: 2, k: 15, n: 0}, {_id: 3, k: 25, n: 0}]"));
    private final Rig rig = new Rig(twin);

    @AfterEach
    void close() {
        rig.close();
    }

    private static void inParallel(int threads, IntConsumer work) {
        ExecutorService pool = Executors.newFixedThreadPool(threads);
        try {
            IntStream.range(0, threads)
                    .mapToObj(thread -> CompletableFuture.runAsync(() -> work.accept(thread), pool))
                    .toList()
                    .forEach(CompletableFuture::join);
        } finally {
            pool.shutdown();
        }
    }

    private MongoCollection<BsonDocument> through(int thread) {
        return twin.on((thread % 2 == 0 ? TestCluster.router() : TestCluster.secondRouter()).client());
    }

    @ParameterizedTest
    @ValueSource(strings = {"{q: {n: 0}, u: {$inc: {n: 1}}}", "{q: {k: {$gt: 0}}, u: [{$set: {n: 1}}]}"})
    void aSingleWriteThatMatchesOnEveryShardChangesOneDocument(String statement) {
        BsonDocument command = rig.statement("update", statement);
        assertThat(rig.run(Mode.RETRYABLE, command).getInt32("nModified").getValue())
                .isOne();
        assertThat(rig.retry(command).getArray("retriedStmtIds")).hasSize(1);
        assertThat(twin.sharded().countDocuments(doc("{n: 1}"))).isOne();
        assertThat(rig.run(Mode.PLAIN, rig.statement("delete", "{q: {}, limit: 1}"))
                        .getInt32("n")
                        .getValue())
                .isOne();
        assertThat(twin.sharded().countDocuments()).isEqualTo(2);
    }

    @Test
    void explainShowsEachShardsPlanWithTheHintAndWritesNothing() {
        twin.sharded().createIndex(doc("{n: 1}"));
        BsonDocument update =
                rig.statement("update", "{q: {k: {$in: [1, 25]}}, u: {$inc: {n: 1}}, hint: {n: 1}, multi: true}");
        BsonDocument reply = rig.run(Mode.PLAIN, new BsonDocument("explain", update));

        List<BsonValue> plans =
                reply.getDocument("queryPlanner").getDocument("winningPlan").getArray("shards");
        assertThat(plans.stream()
                        .map(plan -> plan.asDocument().getString("shardName").getValue()))
                .containsExactly("shard0", "shard2");
        assertThat(plans)
                .allSatisfy(plan -> assertThat(
                                plan.asDocument().getDocument("winningPlan").toJson())
                        .contains("n_1"));
        twin.assertConsistent();
    }

    @Test
    void aKeylessRetryTakesEffectOnceThoughTheRangesChangedInBetween() {
        try (Rig whole = new Rig(new Twin("{k: 1}").insert(docs("[{_id: 1, k: 1, n: 0}]")))) {
            BsonDocument increment = whole.statement("update", "{q: {_id: 1}, u: {$inc: {n: 1}}}");
            whole.same(Mode.RETRYABLE, increment);
            TestCluster.router().admin("{moveRange: '%s', min: {k: 10}, toShard: 'shard2'}", whole.twin.namespace());
            assertThat(whole.retry(increment).getInt32("nModified").getValue()).isOne();
            whole.twin.assertConsistent();
        }
    }

    @Test
    void aMatchThatAnotherTransactionHoldsIsNotTakenForThisOnesOwn() {
        MongoClient client = TestCluster.router().client();
        try (ClientSession mine = client.startSession();
                ClientSession theirs = client.startSession()) {
            mine.startTransaction();
            twin.sharded().insertOne(mine, doc("{_id: 9, k: 26}"));
            twin.sharded().updateOne(doc("{k: 15}"), doc("{$set: {k: 27}}"));
            theirs.startTransaction();
            twin.sharded().updateOne(theirs, doc("{k: 27}"), doc("{$inc: {n: 1}}"));
            assertThatThrownBy(() -> twin.sharded()
                            .updateOne(mine, doc("{_id: 2}"), doc("{$inc: {n: 1}}"), new UpdateOptions().upsert(true)))
                    .isInstanceOfSatisfying(
                            MongoException.class,
                            error -> assertThat(error.getErrorLabels()).contains("TransientTransactionError"));
        }
        assertThat(twin.sharded().countDocuments(doc("{_id: 2}"))).isOne();
    }

    @Test
    void anUpdateStatementTakesASort() {
        rig.run(Mode.RETRYABLE, rig.statement("update", "{q: {}, u: {$set: {n: 7}}, sort: {k: -1}}"));
        assertThat(twin.sharded().find(doc("{n: 7}"))).containsExactly(doc("{_id: 3, k: 25, n: 7}"));
    }

    @Test
    void aMoveOntoAnIdThatTheNewShardHasChangesNothing() {
        twin.sharded().insertOne(doc("{_id: 1, k: 16}"));
        for (Mode mode : List.of(Mode.RETRYABLE, Mode.TRANSACTION)) {
            assertThat(Rig.code(rig.run(mode, rig.statement("update", "{q: {k: 1}, u: {$set: {k: 17}}}"))))
                    .isEqualTo(11000);
            assertThat(twin.storedOn("shard0")).isEqualTo(docs("[{_id: 1, k: 1, n: 0}]"));
            assertThat(twin.storedOn("shard1")).isEqualTo(docs("[{_id: 1, k: 16}, {_id: 2, k: 15, n: 0}]"));
        }
    }

    @Test
    void aMoveInABatchIsAWriteErrorButFailsATransactionsWholeCommand() {
        BsonDocument batch =
                rig.statement("update", "{q: {k: 1}, u: {$set: {k: 17}}}, {q: {k: 25}, u: {$inc: {n: 1}}}");
        assertThat(rig.refused(72, Mode.RETRYABLE, batch).getNumber("ok").intValue())
                .isOne();
        assertThat(rig.refused(72, Mode.TRANSACTION, batch).getNumber("ok").intValue())
                .isZero();
    }

    @Test
    void aRefusedStatementLetsThoseBeforeItRunAndInAnUnorderedBatchThoseAfterIt() {
        String documents = "documents: [{_id: %s, k: 2}, {k: [1]}, {_id: %s, k: 16}], ordered: %s";
        BsonDocument ordered = rig.run(Mode.PLAIN, rig.command("insert", documents.formatted(10, 11, true)));
        BsonDocument unordered = rig.run(Mode.PLAIN, rig.command("insert", documents.formatted(20, 21, false)));
        for (BsonDocument reply : List.of(ordered, unordered)) {
            assertThat(Rig.code(reply)).isEqualTo(61);
            assertThat(reply.getArray("writeErrors"))
                    .singleElement()
                    .satisfies(error -> assertThat(
                                    error.asDocument().getInt32("index").getValue())
                            .isOne());
        }
        assertThat(twin.sharded().distinct("_id", doc("{_id: {$gte: 10}}"), Integer.class))
                .containsExactly(10, 20, 21);
    }

    @Test
    void aDocumentOfSixteenMebibytesMovesAndItsRetryGetsItBack() {
        BsonDocument big = doc("{_id: 9, k: 2, text: ''}");
        big.put("text", new BsonString("x".repeat(Doc.MAX_SIZE - Doc.from(big).size())));
        twin.sharded().insertOne(big);
        BsonDocument move = rig.statement("findAndModify", "query: {k: 2}, update: {$set: {k: 22}}, new: true");

        big.putAll(doc("{k: 22}"));
        for (BsonDocument reply : List.of(rig.run(Mode.RETRYABLE, move), rig.retry(move))) {
            assertThat(big.equals(reply.get("value")))
                    .as(reply.getString("errmsg", new BsonString("the new image"))
                            .getValue())
                    .isTrue();
        }
        assertThat(twin.storedOn("shard2").contains(big)).isTrue();
        assertThat(twin.storedOn("shard0").size()).isOne();
    }

    @Test
    void aRetriedBatchKeepsItsStatementIdsAcrossShardsAndRouters() {
        BsonDocument batch = rig.command(
                "update",
                "ordered: false, stmtIds: [7, 3, 5, 9], updates: [{q: {k: 25}, u: {$inc: {n: 1}}},"
                        + " {q: {k: 1}, u: {$inc: {n: 1}}}, {q: {_id: 2}, u: {$inc: {n: 1}}}, {q: {k: 25}, u: {$inc: {n: 1}}}]");
        rig.same(Mode.RETRYABLE, batch);
        assertThat(rig.retry(batch).get("retriedStmtIds"))
                .isEqualTo(doc("{ids: [3, 5, 7, 9]}").get("ids"));
        twin.assertConsistent();
    }

    @Test
    void anIdThatTheRouterMakesForAKeyIsTheSameInARetry() {
        try (Rig byId = new Rig(new Twin("{_id: 'hashed'}"))) {
            BsonDocument insert = byId.statement("insert", "{n: 1}, {n: 2}, {n: 3}, {n: 4}, {n: 5}, {n: 6}");
            assertThat(byId.run(Mode.RETRYABLE, insert).getInt32("n").getValue())
                    .isEqualTo(6);
            assertThat(byId.retry(insert).getInt32("n").getValue()).isEqualTo(6);
            byId.run(Mode.PLAIN, insert);
            byId.run(Mode.PLAIN, byId.statement("update", "{q: {n: 7}, u: {$set: {made: true}}, upsert: true}"));
            assertThat(byId.twin.sharded().countDocuments()).isEqualTo(13);
            byId.twin.assertPlaced();
        }
    }

    @Test
    void writeConcernErrorsAreJoinedAndTheWritesStand() {
        BsonDocument reply = rig.run(
                Mode.PLAIN,
                rig.command("update", "updates: [{q: {}, u: {$inc: {n: 1}}, multi: true}], writeConcern: {w: 2}"));
        assertThat(reply.getInt32("nModified").getValue()).isEqualTo(3);
        assertThat(reply.getDocument("writeConcernError").getInt32("code").getValue())
                .isEqualTo(100);
        assertThat(reply.getDocument("writeConcernError").getString("errmsg").getValue())
                .contains(TestCluster.SHARDS);

        for (String statement : List.of("{q: {_id: 2}, u: {$inc: {n: 1}}}", "{q: {k: 1}, u: {$set: {k: 11}}}")) {
            reply = rig.run(
                    Mode.RETRYABLE, rig.command("update", "updates: [" + statement + "], writeConcern: {w: 2}"));
            assertThat(reply.getInt32("nModified").getValue()).isOne();
            assertThat(reply.getDocument("writeConcernError").getInt32("code").getValue())
                    .isEqualTo(100);
        }
    }

    @Test
    void anUnacknowledgedBatchStopsAtItsFirstErrorAndReportsNothing() {
        BsonDocument reply = rig.run(
                Mode.PLAIN,
                rig.command(
                        "insert",
                        "documents: [{_id: 4, k: 15}, {_id: 1, k: 1}, {_id: 5, k: 25}], writeConcern: {w: 0}"));
        assertThat(reply).doesNotContainKeys("n", "writeErrors");
        assertThat(twin.sharded().distinct("_id", Integer.class)).containsExactly(1, 2, 3, 4);

        try (MongoClient oneConnection =
                MongoClients.create(TestCluster.router().uri() + "/?maxPoolSize=1")) {
            twin.on(oneConnection)
                    .withWriteConcern(WriteConcern.UNACKNOWLEDGED)
                    .updateOne(doc("{_id: 3}"), doc("{$set: {n: 9}}"));
            assertThat(twin.on(oneConnection).countDocuments(doc("{n: 9}"))).isOne();
        }
    }

    @Test
    void oneStatementThatFailsOnSeveralShardsGivesTheirCodeOrElse65() {
        twin.sharded().updateMany(doc("{}"), doc("{$set: {a: 'text', b: 1}}"));
        String multi = "{q: {}, u: {$inc: {a: 1}, $push: {b: 1}}, multi: true}";
        BsonDocument alike = rig.run(Mode.PLAIN, rig.statement("update", multi));
        assertThat(alike.getArray("writeErrors")).hasSize(1);
        assertThat(Rig.code(alike)).isEqualTo(14);
        twin.sharded().updateOne(doc("{k: 15}"), doc("{$set: {a: 1}}"));
        assertThat(Rig.code(rig.run(Mode.PLAIN, rig.statement("update", multi))))
                .isEqualTo(65);
    }

    @Test
    void aKeylessWriteWaitsForATransactionThatHoldsItsDocumentOnlyUntilMaxTimeMS() {
        try (ClientSession session = TestCluster.router().client().startSession()) {
            session.startTransaction();
            twin.sharded().updateOne(session, doc("{k: 15}"), doc("{$inc: {n: 1}}"));
            rig.refused(
                    50,
                    Mode.RETRYABLE,
                    rig.statement("findAndModify", "query: {_id: 2}, update: {$inc: {n: 10}}, maxTimeMS: 50"));
            CompletableFuture<?> waiting =
                    CompletableFuture.runAsync(() -> twin.sharded().updateOne(doc("{_id: 2}"), doc("{$inc: {n: 10}}")));
            session.commitTransaction();
            waiting.join();
        }
        assertThat(twin.storedOn("shard1")).containsExactly(doc("{_id: 2, k: 15, n: 11}"));
    }

    @Test
    void workersThatTakeFromOneQueueEachGetDifferentJobsInOrder() {
        twin.sharded()
                .insertMany(IntStream.range(100, 140)
                        .mapToObj(id -> doc("{_id: %s, k: %s, open: true}", id, id * 7 % 30))
                        .toList());
        Queue<Integer> taken = new ConcurrentLinkedQueue<>();
        FindOneAndUpdateOptions oldest =
                new FindOneAndUpdateOptions().sort(doc("{_id: 1}")).returnDocument(ReturnDocument.AFTER);
        inParallel(4, thread -> {
            List<Integer> own = Stream.generate(() ->
                            through(thread).findOneAndUpdate(doc("{open: true}"), doc("{$unset: {open: 1}}"), oldest))
                    .takeWhile(Objects::nonNull)
                    .map(job -> job.getInt32("_id").getValue())
                    .toList();
            assertThat(own).isSorted();
            taken.addAll(own);
        });
        assertThat(taken)
                .containsExactlyInAnyOrderElementsOf(
                        IntStream.range(100, 140).boxed().toList());
    }

    @Test
    void racingUpsertsOnAUniqueKeyMakeOneDocumentAndLoseNoUpdate() {
        Twin unique = new Twin("{k: 'hashed'}");
        unique.sharded().createIndex(doc("{k: 1}"), new IndexOptions().unique(true));
        // $max makes the router look at the result, though it never changes the key.
        inParallel(
                6,
                thread -> unique.sharded()
                        .updateOne(
                                doc("{k: 5}"), doc("{$max: {k: 5}, $inc: {n: 1}}"), new UpdateOptions().upsert(true)));
        assertThat(unique.sharded().find().projection(doc("{_id: 0}"))).containsExactly(doc("{k: 5, n: 6}"));
    }

    @Test
    void aKeyThatIsComputedAtRandomAlwaysEndsUpOnItsOwner() {
        for (int i = 0; i < 25; i++) {
            BsonDocument filter = twin.sharded()
                    .find(doc("{_id: 1}"))
                    .projection(doc("{k: 1}"))
                    .first();
            assertThat(twin.sharded()
                            .updateOne(filter, docs("[{$set: {k: {$multiply: [{$rand: {}}, 30]}}}]"))
                            .getModifiedCount())
                    .isOne();
            twin.assertPlaced();
        }
        assertThat(twin.sharded().countDocuments()).isEqualTo(3);
    }
}
