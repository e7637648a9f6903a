package io.shardgate.routing.transaction;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.command.UserId;
import io.shardgate.routing.shard.Records;
import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

/**
 * Records of format 1 outlive the router that wrote them, so every later router must act on them. The samples tell of
 * one commit, decided on shard a, that updates b1, deletes b2 and inserts m on shard b. Add samples; never change one.
 */
class RecordFormatTest {
    private static final Doc SAMPLES = load();
    private static final TransactionId ID = id("0f1e2d3c-4b5a-4978-8796-a5b4c3d2e1f0", 7);
    private static final TransactionId WRITE = id("11111111-2222-4333-8444-555555555555", 3);
    private static final Intent INTENT = new Intent(ID, "a", "gone", Doc.of("apiVersion", "1"));
    private static final Instant AT = Instant.parse("2030-01-01T00:00:00Z");

    private final Simulation simulation = new Simulation(1);
    private final SimulatedRouter router = simulation.router(0);
    private final RetryLog log = new RetryLog(WRITE, 2, router.transactions, router);

    @Test
    void writesWhatTheSamplesHold() {
        Images images = Images.decode(Parts.join(List.of(SAMPLES.doc("images"))).orElseThrow());
        Decision decision = new Decision(INTENT, true, List.of("b"), false, false);

        assertThat(INTENT.toRecord(AT, images)).isEqualTo(SAMPLES.doc("intent"));
        assertThat(INTENT.toMarker(AT)).isEqualTo(SAMPLES.doc("marker"));
        assertThat(Intent.veto(ID, "gone").toMarker(AT)).isEqualTo(SAMPLES.doc("veto"));
        assertThat(decision.toRecord(AT)).isEqualTo(SAMPLES.doc("decision"));
        assertThat(Decision.aborted(INTENT).toRecord(AT)).isEqualTo(SAMPLES.doc("abortedDecision"));
        assertThat(Parts.split(decision.imagesKey("b"), images.encode(), Doc.EMPTY))
                .containsExactly(SAMPLES.doc("images"));
    }

    @Test
    void aUsersIntentNamesTheUserAndVouchesOnlyForItsImages() {
        Doc sample = SAMPLES.doc("intentOfUser");
        byte[] images = Parts.join(List.of(SAMPLES.doc("images"))).orElseThrow();
        Intent intent = Intent.read(sample);

        assertThat(intent.id().commit(Doc.EMPTY).caller().user()).isEqualTo(UserId.of("shop", "admin"));
        assertThat(intent.toRecord(AT, Images.decode(images))).isEqualTo(sample);
        assertThat(Intent.vouchesFor(sample, images)).isTrue();
        assertThat(Intent.vouchesFor(sample, new byte[0])).isFalse();
    }

    @Test
    void replaysADecidedCommit() {
        storeDecidedCommit();
        simulation.time.run(Duration.ofSeconds(3));
        assertReplayed();
        assertThat(simulation.ledger.leftovers()).isEmpty();
    }

    @Test
    void replaysNothingThatHasAMarker() {
        storeDecidedCommit();
        store("b", Intent.MARKERS, "marker");
        assertEndsWithoutAWrite();
    }

    @Test
    void withdrawsAnAbortedCommit() {
        store("a", Decision.COLLECTION, "abortedDecision");
        store("b", Intent.COLLECTION, "intent");
        assertEndsWithoutAWrite();
    }

    @Test
    void enforcesAVeto() {
        await(Change.add("b1", 1).run(router.transactions.begin(ID, INTENT.api(), false), "vetoed"));
        store("b", Intent.COLLECTION, "veto");
        assertEndsWithoutAWrite();
    }

    @Test
    void followsAClaim() {
        store("a", RetryLog.CLAIMS, "claim");
        RetryLog.Claim claim = await(log.claim(router.gated, "a", 0, new RetryLog.Claim("c", null)));
        assertThat(claim.shard()).isEqualTo("a");
        assertThat(claim.id().asString()).isEqualTo("m");
    }

    @Test
    void givesAResultOnceItsCommitHasFinished() {
        storeDecidedCommit();
        store("a", RetryLog.RESULTS, "result");
        assertThat(await(log.findResult(router.gated, "a", 0))).contains(Doc.of("n", 1, "nModified", 1));
        assertReplayed();
    }

    @Test
    void finishesACommitFromItsRecoveryToken() {
        storeDecidedCommit();
        assertThat(await(router.sessions.commit(commit(SAMPLES.doc("recoveryToken")))))
                .isEqualTo(Replies.OK);
        assertReplayed();
    }

    @Test
    void handsOutTheSameRecoveryToken() {
        ClientTransaction joined =
                await(router.sessions.join(Change.command("update", ID.fields().with("startTransaction", true))));
        await(Change.add("a1", 1).run(joined.transaction(), "first"));
        await(Change.add("b1", 1).run(joined.transaction(), "second"));
        assertThat(await(joined.afterStatement(Replies.OK)).doc("recoveryToken"))
                .isEqualTo(SAMPLES.doc("recoveryToken"));
    }

    @Test
    void refusesALaterFormat() {
        Stream.<Runnable>of(
                        () -> Intent.read(later("intent")),
                        () -> Decision.read(later("decision")),
                        () -> Parts.join(List.of(later("images"))),
                        () -> router.sessions.commit(commit(later("recoveryToken"))))
                .forEach(read -> assertThatThrownBy(read::run).hasMessageContaining("format 2"));
    }

    private static Doc later(String sample) {
        return SAMPLES.doc(sample).with("format", 2);
    }

    private static Command commit(Doc token) {
        return ID.commit(INTENT.api().with("recoveryToken", token));
    }

    private void storeDecidedCommit() {
        simulation.shard("a").run(Change.command("delete", Doc.parse("{deletes: [{q: {_id: 'm'}, limit: 1}]}")), "");
        store("a", Decision.COLLECTION, "decision");
        store("a", Decision.COLLECTION, "images");
        store("b", Intent.COLLECTION, "intent");
    }

    private void store(String shard, String collection, String sample) {
        simulation.shard(shard).run(Records.durable(Records.insert(collection, List.of(SAMPLES.doc(sample)))), "");
    }

    private void assertReplayed() {
        assertThat(simulation.ledger.copiesOf("b1"))
                .containsExactly(Doc.parse("{_id: 'b1', owner: 'b', balance: 110}"));
        assertThat(simulation.ledger.copiesOf("b2")).isEmpty();
        assertThat(simulation.ledger.copiesOf("m")).containsExactly(Doc.parse("{_id: 'm', owner: 'b', balance: 90}"));
    }

    private void assertEndsWithoutAWrite() {
        List<Doc> before = simulation.shard("b").documents(Change.ACCOUNTS.toString());
        simulation.time.run(Duration.ofSeconds(3));
        assertThat(simulation.ledger.leftovers()).isEmpty();
        assertThat(simulation.shard("b").documents(Change.ACCOUNTS.toString())).isEqualTo(before);
    }

    private <T> T await(CompletableFuture<T> future) {
        assertThat(simulation.time.runUntil(future::isDone, Duration.ofSeconds(10)))
                .isTrue();
        return future.join();
    }

    private static TransactionId id(String session, long number) {
        return new TransactionId(Doc.of("id", UUID.fromString(session)), number);
    }

    private static Doc load() {
        try (InputStream in = RecordFormatTest.class.getResourceAsStream("records-format-1.json")) {
            return Doc.parse(new String(in.readAllBytes(), UTF_8));
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }
}
