package io.shardgate.proxy.move;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.move.TwoShards.DONOR;
import static io.shardgate.proxy.move.TwoShards.RECIPIENT;
import static io.shardgate.proxy.move.TwoShards.eventually;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.MongoException;
import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.model.UpdateOptions;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Valve;
import io.shardgate.proxy.WireClient;
import io.shardgate.proxy.move.TwoShards.Data;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.shard.ForwardingShards;
import io.shardgate.routing.shard.Lane;
import io.shardgate.shardmap.Scope;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.bson.BsonDocument;
import org.bson.BsonString;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestInstance;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** What goes wrong during a move, or is in its way. */
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
class MoveFaultsIT {
    private static final String TO_THE_END = "waitForDelete: true";
    private static final int INTERRUPTED = 11601;
    private static final int DUPLICATE_KEY = 11000;

    private final Valve valve = new Valve();
    private TwoShards cluster;
    private TestRouter mover;

    @BeforeAll
    void start() {
        cluster = new TwoShards();
        mover = cluster.anotherRouter(valve);
    }

    @AfterEach
    void openValve() {
        valve.open();
    }

    @AfterAll
    void stop() {
        mover.close();
        cluster.close();
    }

    @ParameterizedTest
    @CsvSource({"insert, shard0", "insert, shard1", "delete, shard0", "delete, shard1"})
    void aPrimaryThatIsKilledDuringTheCopyOrTheCleanUpLeavesNoStray(String step, String killed) {
        Data data = cluster.collection("k", 5000);
        holdFrom(2, data, step);
        CompletableFuture<BsonDocument> move = data.startMove(mover, RECIPIENT, TO_THE_END);
        valve.awaitHeld();

        cluster.primary(killed).kill();
        valve.open();
        cluster.primary(killed).start();

        int code = code(move.join());
        assertThat(code == 0 || step.equals("insert")).isTrue();
        data.assertRestsOn(code == 0 ? RECIPIENT : DONOR);
        data.moveTo(code == 0 ? DONOR : RECIPIENT);
        data.assertRestsOn(code == 0 ? DONOR : RECIPIENT);
    }

    @Test
    void anyRouterCancelsAMoveUntilItHasSwitched() {
        Data data = cluster.collection("k", 500);
        holdFrom(2, data, "insert");
        CompletableFuture<BsonDocument> move = data.startMove(mover, RECIPIENT, TO_THE_END);
        eventually().until(() -> !data.storedOn(RECIPIENT).isEmpty());
        assertThat(cancel(data)).isOne();
        valve.open();
        assertThat(code(move.join())).isEqualTo(INTERRUPTED);
        data.assertRestsOn(DONOR);

        holdFrom(1, data, "delete");
        move = data.startMove(mover, RECIPIENT, TO_THE_END);
        valve.awaitHeld();
        assertThat(cancel(data)).isZero();
        valve.open();
        assertThat(code(move.join())).isZero();
        data.assertRestsOn(RECIPIENT);
    }

    @Test
    void liftingTheLimitEndsTheWaitOfABatch() {
        Data data = cluster.collection("k", 500);
        MongoCollection<BsonDocument> settings =
                mover.client().getDatabase("config").getCollection("settings", BsonDocument.class);
        settings.updateOne(
                doc("{_id: 'balancer'}"), doc("{$set: {maxBytesPerSecond: 1}}"), new UpdateOptions().upsert(true));
        CompletableFuture<BsonDocument> move = data.startMove(mover, RECIPIENT, TO_THE_END);
        try {
            eventually().until(() -> !data.storedOn(RECIPIENT).isEmpty());
            assertThat(move).isNotDone();
        } finally {
            settings.updateOne(doc("{_id: 'balancer'}"), doc("{$unset: {maxBytesPerSecond: 1}}"));
        }
        eventually().until(move::isDone);
        data.assertRestsOn(RECIPIENT);
    }

    @Test
    void aThrottledCopyWaitsBetweenBatchesAndCanBeCancelledThere() {
        Data data = cluster.collection("k", 500);
        CompletableFuture<BsonDocument> move = data.startMove(mover, RECIPIENT, "maxBytesPerSecond: 1");
        eventually().until(() -> !data.storedOn(RECIPIENT).isEmpty());

        Data unthrottled = cluster.collection("k", 500);
        assertThat(code(unthrottled.startMove(mover, RECIPIENT, TO_THE_END).join()))
                .isZero();
        assertThat(data.storedOn(RECIPIENT)).hasSizeLessThan(400);
        assertThat(cancel(data)).isOne();
        assertThat(code(move.join())).isEqualTo(INTERRUPTED);
        data.assertRestsOn(DONOR);

        assertThat(code(data.startMove(mover, RECIPIENT, "maxBytesPerSecond: 50000")
                        .join()))
                .isZero();
        data.assertRestsOn(RECIPIENT);
    }

    @ParameterizedTest
    @ValueSource(strings = {"insert", "delete"})
    void aDropEndsAMoveAndItsSuccessorIsLeftAlone(String step) {
        Data data = cluster.collection("k", 500);
        // Before its first statement a transaction has no lock that the drop would wait for.
        valve.hold((shard, command) ->
                command.body().has("startTransaction") && shard.equals(step.equals("insert") ? RECIPIENT : DONOR));
        CompletableFuture<BsonDocument> move = data.startMove(mover, RECIPIENT, TO_THE_END);
        valve.awaitHeld();

        data.on(cluster.router().client()).drop();
        cluster.router().admin("{shardCollection: '%s', key: {k: 1}}", data.namespace());
        data.on(cluster.router().client()).insertOne(doc("{_id: 100, k: 100}"));
        valve.open();

        assertThat(code(move.join()) == 0).isEqualTo(step.equals("delete"));
        assertThat(data.unfinished()).isEmpty();
        assertThat(data.storedOn(DONOR)).containsExactly(doc("{_id: 100, k: 100}"));
        assertThat(data.storedOn(RECIPIENT)).isEmpty();
    }

    @ParameterizedTest
    @ValueSource(booleans = {false, true})
    void aClashOfIdsStopsTheMoveAndLosesNothing(boolean arisesLate) {
        Data data = withLowestKeysOnRecipient(500);
        MongoCollection<BsonDocument> collection = data.on(cluster.router().client());
        collection.insertOne(doc("{_id: 1000, k: -5}"));
        Runnable clash = () -> collection.insertOne(doc("{_id: 1000, k: 300}"));
        if (!arisesLate) {
            clash.run();
        }
        holdFrom(1, data, "insert");
        CompletableFuture<BsonDocument> move = data.startMove(mover, RECIPIENT, TO_THE_END);
        valve.awaitHeld();
        if (arisesLate) {
            clash.run();
        }
        List<BsonDocument> onDonor = data.storedOn(DONOR);
        valve.open();

        assertThat(code(move.join())).isEqualTo(DUPLICATE_KEY);
        assertThat(move.join().getString("errmsg").getValue()).contains("_id");
        data.awaitRest();
        assertThat(data.storedOn(DONOR)).hasSize(501).isEqualTo(onDonor);
        assertThat(data.storedOn(RECIPIENT)).containsExactly(doc("{_id: 1000, k: -5}"));
    }

    @Test
    void whatAnEarlierMoveHasYetToDeleteIsNoClash() {
        Data data = cluster.collection("k", 500);
        cluster.router()
                .admin(
                        "{moveRange: '%s', min: {k: 400}, toShard: '%s', waitForDelete: true}",
                        data.namespace(), RECIPIENT);
        Valve.Rule cleanUp =
                valve.hold((shard, command) -> command.body().has("startTransaction") && shard.equals(RECIPIENT));
        mover.admin("{moveRange: '%s', min: {k: 400}, toShard: '%s'}", data.namespace(), DONOR);
        cleanUp.awaitCaught(1);
        data.set(450, "k", 150);

        CompletableFuture<BsonDocument> move = data.startMove(cluster.router(), RECIPIENT, TO_THE_END);
        eventually().until(() -> move.isDone() || data.storedOn(RECIPIENT).size() == 400);
        valve.open();
        assertThat(code(move.join())).isZero();
        cluster.router().admin("{moveRange: '%s', min: {k: 400}, toShard: '%s'}", data.namespace(), RECIPIENT);
        data.assertRestsOn(RECIPIENT);
    }

    @Test
    void aCopyThatWasCorruptedIsMadeAgain() {
        Data data = cluster.collection("k", 500);
        holdFrom(2, data, "insert");
        CompletableFuture<BsonDocument> move = data.startMove(mover, RECIPIENT, TO_THE_END);
        eventually().until(() -> !data.storedOn(RECIPIENT).isEmpty());
        MongoCollection<BsonDocument> copies = data.on(cluster.direct(RECIPIENT));
        assertThat(copies.updateOne(doc("{_id: 100}"), doc("{$set: {v: 0.0}}")).getModifiedCount())
                .isOne();
        valve.open();

        assertThat(code(move.join())).isZero();
        data.assertRestsOn(RECIPIENT);
    }

    @Test
    void copiesThatKeepDifferingStopTheMove() {
        Data data = cluster.collection("k", 500);
        try (TestRouter corrupting = cluster.anotherRouter(real -> new ForwardingShards(real) {
            @Override
            public CompletableFuture<Doc> send(String shard, Command command, Lane lane) {
                return real.send(
                        shard,
                        !isOn(data, "insert", command)
                                ? command
                                : command.withDocuments(
                                        "documents",
                                        command.documents("documents").stream()
                                                .map(each -> each.number("_id", 0) == 300 ? each.with("v", 7) : each)
                                                .toList()),
                        lane);
            }
        })) {
            assertThat(data.startMove(corrupting, RECIPIENT, TO_THE_END)
                            .join()
                            .getString("errmsg")
                            .getValue())
                    .contains("differ");
            data.assertRestsOn(DONOR);
        }
    }

    @Test
    void keysThatChangeDuringTheVerificationCostNoSecondCopy() {
        Data data = withLowestKeysOnRecipient(500);
        List<Valve.Sent> sent = valve.record();
        valve.hold((shard, command) -> shard.equals(RECIPIENT)
                && isOn(data, "find", command)
                && command.body().has("min")
                && !command.body().has("returnKey"));
        CompletableFuture<BsonDocument> move = data.startMove(mover, RECIPIENT, TO_THE_END);
        valve.awaitHeld();
        data.set(300, "k", -1);
        valve.open();
        List<Valve.Sent> later = valve.record();

        assertThat(code(move.join())).isZero();
        assertThat(sent).anyMatch(each -> isOn(data, "insert", each.command()));
        assertThat(later).noneMatch(each -> isOn(data, "insert", each.command()));
        assertThat(data.storedOn(RECIPIENT)).hasSize(400).contains(doc("{_id: 300, k: -1, v: 0}"));
    }

    @Test
    void largeDocumentsAreDeletedAFewAtATime() {
        Data data = cluster.collection("k", 1);
        BsonString padding = new BsonString("x".repeat(3_000_000));
        data.insert(IntStream.range(100, 106)
                .mapToObj(i -> doc("{_id: %s, k: %s}", i, i).append("padding", padding))
                .toList());
        List<Valve.Sent> sent = valve.record();

        assertThat(code(data.startMove(mover, RECIPIENT, TO_THE_END).join())).isZero();
        assertThat(sent.stream()
                        .filter(each -> isOn(data, "delete", each.command()))
                        .count())
                .isGreaterThanOrEqualTo(3);
        data.assertRestsOn(RECIPIENT);
    }

    @Test
    void aSwitchGivesWayToALongWriteAndClientsGoOn() {
        Data data = cluster.collection("k", 500);
        holdFrom(1, data, "insert");
        CompletableFuture<BsonDocument> move = data.startMove(mover, RECIPIENT, TO_THE_END);
        valve.awaitHeld();
        CompletableFuture<?> write;
        try (ClientSession lock = cluster.direct(DONOR).startSession()) {
            lock.startTransaction();
            data.on(cluster.direct(DONOR)).updateOne(lock, doc("{_id: 300}"), doc("{$set: {v: -1}}"));
            write = Background.start(
                    () -> data.on(cluster.router().client()).updateOne(doc("{k: 300}"), doc("{$inc: {v: 1}}")));
            eventually()
                    .until(() -> !cluster.direct(DONOR)
                            .getDatabase("admin")
                            .runCommand(
                                    doc("{currentOp: 1, op: 'update', ns: '%s'}", data.namespace()), BsonDocument.class)
                            .getArray("inprog")
                            .isEmpty());
            valve.open();

            for (int attempt = 1; attempt <= 2; attempt++) {
                eventually().until(() -> !cluster.store().load().changes().isEmpty());
                data.set(200, "v", attempt);
                eventually().until(() -> cluster.store().load().changes().isEmpty());
            }
            assertThat(List.of(write, move)).noneMatch(CompletableFuture::isDone);
            assertThat(data.owner()).isEqualTo(DONOR);
            lock.abortTransaction();
        }
        write.join();
        data.expect(doc("{_id: 300, k: 300, v: 1}"));
        assertThat(code(move.join())).isZero();
        data.assertRestsOn(RECIPIENT);
    }

    @Test
    void oneLongTransactionAfterAnotherDoesNotKeepARangeFromMoving() {
        Data data = cluster.collection("k", 500);
        CompletableFuture<BsonDocument> move = data.startMove(mover, RECIPIENT, TO_THE_END);
        try (ClientSession session = cluster.router().client().startSession()) {
            session.startTransaction();
            eventually().pollInSameThread().until(() -> {
                try {
                    data.on(cluster.router().client()).updateOne(session, doc("{k: 300}"), doc("{$inc: {v: 1}}"));
                } catch (MongoException e) {
                    assertThat(e.getErrorLabels()).contains(MongoException.TRANSIENT_TRANSACTION_ERROR_LABEL);
                    session.abortTransaction();
                    session.startTransaction();
                }
                return move.isDone();
            });
        }
        assertThat(code(move.join())).isZero();
        data.assertRestsOn(RECIPIENT);
    }

    @Test
    void m1AFrozenRoutersLateWritesAreCopiedOrRefusedAndNeverAcknowledged() {
        Data data = cluster.collection("k", 500);
        data.moveTo(RECIPIENT);
        Valve frozen = new Valve();
        try (TestRouter stalled = cluster.anotherRouter(frozen)) {
            // Each write needs both shards, so none is relayed past the valve.
            List<String> writes = List.of(
                    "insert: '%s', ordered: false, documents: [{_id: 1000, k: 300, v: 0}, {_id: 0, k: 0}]",
                    "insert: '%s', ordered: false, documents: [{_id: 1001, k: 300, v: 0}, {_id: 0, k: 0}]",
                    "update: '%s', updates: [{q: {_id: 310}, u: {$inc: {v: 1}}, multi: true}]",
                    "delete: '%s', deletes: [{q: {_id: 320}, limit: 0}]");
            Valve.Rule early = frozen.hold((shard, command) -> shard.equals(RECIPIENT)
                    && isOn(data, "insert", command)
                    && command.documents("documents").get(0).number("_id", 0) == 1000);
            Valve.Rule late = frozen.hold((shard, command) -> shard.equals(RECIPIENT)
                    && Stream.of("insert", "update", "delete").anyMatch(name -> isOn(data, name, command)));
            List<CompletableFuture<BsonDocument>> replies = writes.stream()
                    .map(write -> Background.start(() -> {
                        try (WireClient client = new WireClient(stalled.address())) {
                            return client.run(TwoShards.DATABASE, "{" + write + "}", data.name());
                        }
                    }))
                    .toList();
            early.awaitCaught(1);
            late.awaitCaught(3);
            frozen.holdEverything();

            Valve.Rule guard = valve.hold((shard, command) -> command.name().equals("collMod"));
            Valve.Rule cleanUp = valve.hold((shard, command) ->
                    shard.equals(RECIPIENT) && command.body().has("startTransaction"));
            CompletableFuture<BsonDocument> move = data.startMove(mover, DONOR, TO_THE_END);
            eventually()
                    .until(() -> !cluster.store()
                            .load()
                            .guardsIn(Scope.of(data.namespace()))
                            .isEmpty());
            early.open();
            data.expect(doc("{_id: 1000, k: 300, v: 0}"));
            eventually().until(() -> data.storedOn(RECIPIENT).size() == 401);
            guard.open();
            cleanUp.awaitCaught(1);
            late.open();
            eventually().until(() -> data.storedOn(RECIPIENT).size() == 400);
            valve.open();
            assertThat(code(move.join())).isZero();
            frozen.open();

            assertThat(replies)
                    .allSatisfy(reply -> assertThat(reply.join().toJson()).contains("may or may not have happened"));
            eventually().until(() -> cluster.store().load().guards().isEmpty());
            data.assertRestsOn(DONOR);
        }
    }

    private Data withLowestKeysOnRecipient(int count) {
        Data data = cluster.collection("k", count);
        cluster.router().admin("{moveRange: '%s', max: {k: 0}, toShard: '%s'}", data.namespace(), RECIPIENT);
        return data;
    }

    /** Holds the move's statements of that name, from the one with that number on. */
    private void holdFrom(int first, Data data, String name) {
        AtomicInteger count = new AtomicInteger();
        valve.hold((shard, command) -> isOn(data, name, command) && count.incrementAndGet() >= first);
    }

    private static boolean isOn(Data data, String name, Command command) {
        return command.name().equals(name) && command.namespace().equals(data.namespace());
    }

    private int cancel(Data data) {
        return cluster.router()
                .admin("{cancelMove: '%s'}", data.namespace())
                .getNumber("cancelled")
                .intValue();
    }

    private static int code(BsonDocument reply) {
        return reply.getNumber("ok").intValue() == 1
                ? 0
                : reply.getNumber("code").intValue();
    }
}
