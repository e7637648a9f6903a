package io.shardgate.proxy.move;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.move.TwoShards.DONOR;
import static io.shardgate.proxy.move.TwoShards.RECIPIENT;
import static io.shardgate.proxy.move.TwoShards.eventually;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoCursor;
import com.mongodb.client.model.IndexOptions;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Valve;
import io.shardgate.proxy.dev.Mongod;
import io.shardgate.proxy.move.TwoShards.Data;
import io.shardgate.routing.command.Command;
import io.shardgate.shardmap.Move;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import org.bson.BsonDocument;
import org.bson.BsonInt32;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestInstance;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Moves meet elections, a TTL monitor, and a router that dies as it undoes one. The second shard has three members. */
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
class MoveUpsetsIT {
    private static final String TO_THE_END = "waitForDelete: true";
    private static final int INTERRUPTED = 11601;

    private final Valve valve = new Valve();
    private TwoShards cluster;
    private TestRouter mover;

    @BeforeAll
    void start() {
        cluster = new TwoShards(
                3, "--setParameter", "ttlMonitorSleepSecs=1", "--setParameter", "ttlMonitorEnabled=false");
        MongoClient set = cluster.direct(RECIPIENT);
        eventually()
                .ignoreExceptions()
                .until(() -> admin(set, doc("{replSetGetStatus: 1}"))
                                .getNumber("votingMembersCount")
                                .intValue()
                        == 3);
        // A busy machine must cause no elections of its own.
        eventually().ignoreExceptions().untilAsserted(() -> {
            BsonDocument config = admin(set, doc("{replSetGetConfig: 1}")).getDocument("config");
            config.getDocument("settings").put("electionTimeoutMillis", new BsonInt32(10_000));
            config.put("version", new BsonInt32(config.getNumber("version").intValue() + 1));
            config.remove("term");
            admin(set, new BsonDocument("replSetReconfig", config));
        });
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
    @CsvSource({"true, shard0, shard1", "false, shard1, shard0"})
    void anElectionDuringAMoveLosesNothingAndLeavesNoStray(boolean whileCopying, String from, String to) {
        Data data = cluster.collection("k", 500);
        data.moveTo(from);
        Valve.Rule held = whileCopying ? holdSecondInsert(valve, data) : holdVerification(data, to);
        CompletableFuture<BsonDocument> move = data.startMove(mover, to, TO_THE_END);
        held.awaitCaught(1);
        data.set(110, "v", 1);
        data.delete(111);

        stepDown(held::open);

        boolean switched = isOk(move.join());
        data.assertRestsOn(switched ? to : from);
        data.set(120, "v", 2);
        eventually().until(() -> isOk(data.startMove(mover, to, TO_THE_END).join()));
        data.assertRestsOn(to);
    }

    /** Runs the action once the primary has stepped down, and returns when the set has chosen another. */
    private void stepDown(Runnable meanwhile) {
        Mongod old = cluster.primary(RECIPIENT);
        try (MongoClient member = MongoClients.create(old.uri())) {
            eventually().ignoreExceptions().until(() -> {
                if (isPrimary(member)) {
                    admin(member, doc("{replSetStepDown: 300, secondaryCatchUpPeriodSecs: 30}"));
                }
                return !isPrimary(member);
            });
            meanwhile.run();
            assertThat(cluster.primary(RECIPIENT)).isNotSameAs(old);
            admin(member, doc("{replSetFreeze: 0}"));
        }
    }

    private static boolean isPrimary(MongoClient member) {
        return admin(member, doc("{hello: 1}")).getBoolean("isWritablePrimary").getValue();
    }

    @Test
    void anotherRouterEndsAnUndoAndTheFirstDeletesNothingWhenItWakes() {
        Data data = cluster.collection("k", 500);
        Valve dying = new Valve();
        try (TestRouter first = cluster.anotherRouter(dying)) {
            Valve.Rule copy = holdSecondInsert(dying, data);
            AtomicBoolean deleting = new AtomicBoolean();
            Valve.Rule death = dying.holdEverythingFrom((shard, command) -> {
                deleting.compareAndSet(false, isOn(data, "delete", command));
                return deleting.get() && command.name().equals("commitTransaction");
            });
            CompletableFuture<BsonDocument> move = data.startMove(first, RECIPIENT, TO_THE_END);
            try {
                copy.awaitCaught(1);
                cluster.router().admin("{cancelMove: '%s'}", data.namespace());
                copy.open();
                death.awaitCaught(1);

                data.assertRestsOn(DONOR);
                assertThat(cluster.store().load().moves().of(data.namespace()).all())
                        .filteredOn(Move::copies)
                        .singleElement()
                        .matches(undone -> !undone.hasSwitched());
                data.moveTo(RECIPIENT);
            } finally {
                dying.open();
            }
            assertThat(move.join().getNumber("code").intValue()).isEqualTo(INTERRUPTED);
            eventually().until(() -> cluster.store().load().guards().isEmpty());
            data.assertRestsOn(RECIPIENT);
        }
    }

    @Test
    void s5AHiddenCopyThatExpiresIsMadeAgainAndOnlyTheOriginalsExpiryIsShown() {
        Data data = cluster.collection("k", 200);
        MongoCollection<BsonDocument> collection = data.on(cluster.router().client());
        collection.createIndex(doc("{at: 1}"), new IndexOptions().expireAfter(1L, TimeUnit.SECONDS));
        BsonDocument expired = doc("{_id: 1000, k: 150, at: {$date: 5}}");
        data.insert(List.of(expired));
        try (MongoCursor<BsonDocument> stream =
                collection.watch().withDocumentClass(BsonDocument.class).cursor()) {
            // The verification reads a snapshot from before the expiry.
            Valve.Rule verification = holdVerification(data, RECIPIENT);
            Valve.Rule cleanUp = valve.hold(
                    (shard, command) -> shard.equals(DONOR) && command.body().has("startTransaction"));
            CompletableFuture<BsonDocument> move = data.startMove(mover, RECIPIENT, TO_THE_END);
            verification.awaitCaught(1);
            expire(data, RECIPIENT, expired);
            verification.open();
            cleanUp.awaitCaught(1);
            expire(data, DONOR, expired);
            cleanUp.open();
            assertThat(isOk(move.join())).isTrue();
            data.assertRestsOn(RECIPIENT);

            data.set(1, "v", 1);
            assertThat(describe(stream.next())).isEqualTo("update 1");
            expire(data, RECIPIENT, expired);
            assertThat(describe(stream.next())).isEqualTo("delete 1000");
        }
    }

    /** Lets the shard's TTL monitor run until it has deleted the document, and its pass has ended. */
    private void expire(Data data, String shard, BsonDocument document) {
        MongoClient direct = cluster.direct(shard);
        assertThat(data.storedOn(shard)).contains(document);
        admin(direct, doc("{setParameter: 1, ttlMonitorEnabled: true}"));
        eventually().until(() -> !data.storedOn(shard).contains(document));
        admin(direct, doc("{setParameter: 1, ttlMonitorEnabled: false}"));
        eventually()
                .until(() -> admin(direct, doc("{currentOp: 1, $all: true, desc: 'TTLMonitor', active: true}"))
                        .getArray("inprog")
                        .isEmpty());
    }

    private static String describe(BsonDocument event) {
        return event.getString("operationType").getValue() + " "
                + event.getDocument("documentKey").getInt32("_id").getValue();
    }

    /** By then the move follows both shards' streams. */
    private Valve.Rule holdVerification(Data data, String recipient) {
        return valve.hold((shard, command) -> shard.equals(recipient)
                && isOn(data, "find", command)
                && command.body().has("min")
                && !command.body().has("returnKey"));
    }

    private static Valve.Rule holdSecondInsert(Valve valve, Data data) {
        AtomicInteger count = new AtomicInteger();
        return valve.hold((shard, command) -> isOn(data, "insert", command) && count.incrementAndGet() > 1);
    }

    private static boolean isOn(Data data, String name, Command command) {
        return command.name().equals(name) && command.namespace().equals(data.namespace());
    }

    private static boolean isOk(BsonDocument reply) {
        return reply.getNumber("ok").intValue() == 1;
    }

    private static BsonDocument admin(MongoClient client, BsonDocument command) {
        return client.getDatabase("admin").runCommand(command, BsonDocument.class);
    }
}
