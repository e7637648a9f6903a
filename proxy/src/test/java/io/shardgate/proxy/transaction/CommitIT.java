package io.shardgate.proxy.transaction;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.TestCluster.shard;
import static io.shardgate.proxy.transaction.Bank.add;
import static io.shardgate.proxy.transaction.Bank.soon;
import static io.shardgate.proxy.transaction.Reply.RETRYABLE;
import static io.shardgate.proxy.transaction.Reply.TRANSIENT;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.WriteConcern;
import com.mongodb.client.MongoCollection;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Valve.Rule;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.bson.BsonDocument;
import org.bson.RawBsonDocument;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Commits and aborts that are repeated, lose their reply, or lose a half. */
class CommitIT extends OnBank {
    @ParameterizedTest
    @ValueSource(ints = {1, 2})
    void aCommittedTransactionStaysCommittedOnEitherRouter(int shards) {
        Session session = writing(shards);
        session.commit(first).ok();

        for (TestRouter via : List.of(first, other, first)) {
            session.commit(via).ok();
            session.abort(via).failed(256);
        }
        session.run(first, add(0, 1)).failed(256);
        bank.assertHolds("0@0=101", "1@100=" + (99 + shards), "2@200=100");
    }

    @ParameterizedTest
    @ValueSource(ints = {1, 2})
    void anAbortedTransactionStaysAbortedOnEitherRouter(int shards) {
        Session session = writing(shards);
        session.abort(first).ok();

        session.abort(first).failed(251, TRANSIENT);
        assertAborted(session);
    }

    @ParameterizedTest
    @CsvSource({"1, true", "2, true", "1, false", "2, false"})
    void anotherRouterAbortsATransactionThatIsStillOpen(int shards, boolean byCommit) {
        Session session = writing(shards);

        (byCommit ? session.commit(other) : session.abort(other)).failed(251, TRANSIENT);

        assertAborted(session);
    }

    @Test
    void withoutTheTokenOnlyTheFirstRouterCanCommit() {
        Session session = bank.transfer(first);

        session.startCommit(other).join().failed(50940);
        Reply.of(other, "admin", session.inTransaction("{abortTransaction: 1}")).failed(251, TRANSIENT);
        session.startCommit(first).join().ok();
        session.startCommit(other).join().failed(50940);

        bank.assertTransferred();
        bank.awaitCleanUp(session);
    }

    @Test
    void aTokenOfAnotherClusterIsRefused() {
        Session session = bank.transfer(first);

        Reply.of(
                        other,
                        "admin",
                        session.inTransaction(
                                "{commitTransaction: 1, recoveryToken: {format: 1, decider: 'x', shards: ['x']}}"))
                .failed(2);

        session.commit(first).ok();
        bank.assertTransferred();
    }

    @Test
    void aLostReplyOfTheOnlyShardAsksForARetry() {
        Session session = writing(1);
        valve.loseReplies(session.commitOn("shard0"));

        session.commit(first).failed(6, RETRYABLE);

        valve.open();
        session.commit(other).ok();
        session.commit(first).ok();
        bank.assertHolds("0@0=101", "1@100=100", "2@200=100");
    }

    @ParameterizedTest
    @ValueSource(strings = {"shard0", "shard1"})
    void aLostReplyOfOneOfSeveralShardsIsMadeUpFor(String shard) {
        Session session = bank.transfer(first);
        Rule loss = valve.loseReplies(session.commitOn(shard));
        CompletableFuture<Reply> commit = session.startCommit(first);
        loss.awaitCaught(1);
        loss.open();

        commit.join().ok();
        bank.assertTransferred();
        bank.awaitCleanUp(session);
    }

    @Test
    void anAbortThatDoesNotReachAShardAsksForARetry() {
        Session session = bank.transfer(first);
        valve.answer(
                (shard, command) -> shard.equals("shard1") && session.owns(command),
                doc("{ok: 0.0, code: 6, errmsg: 'lost'}"));

        Reply reply = session.abort(first);
        valve.open();
        session.abort(other).failed(251, TRANSIENT);

        reply.failed(6, RETRYABLE);
        assertAborted(session);
    }

    @Test
    void aHalfLostBeforeTheCommitAbortsTheRest() {
        Session session = bank.transfer(first);
        bank.loseHalf(session, 1);

        session.commit(first).failed(251, TRANSIENT);

        assertThat(bank.records(session)).isEmpty();
        assertAborted(session);
    }

    @Test
    void aHalfLostAfterTheDecisionIsWrittenAgain() {
        bank.accounts(first.client()).insertOne(doc("{_id: 8, k: 108, n: 8}"));
        Session session = bank.transfer(first);
        session.run(first, "{insert: 'accounts', documents: [{_id: 7, k: 107, n: 7}]}")
                .ok();
        session.run(first, "{delete: 'accounts', deletes: [{q: {_id: 8}, limit: 1}]}")
                .ok();

        commitLosingHalf(session, () -> {}).ok();

        bank.assertHolds("0@0=90", "1@100=110", "7@107=7", "2@200=100");
        bank.awaitCleanUp(session);
    }

    /** Both at once, since the routers look at stuck commits only every ten seconds. */
    @Test
    void eitherRemedyEndsAStuckCommit() {
        MongoCollection<BsonDocument> direct = bank.accounts(shard("shard1"));
        bank.accounts(first.client()).insertOne(doc("{_id: 7, k: 107, n: 100}"));
        Session restored = stuck(100);
        Session marked = stuck(107);
        soon(() -> assertThat(List.of(first, other)).allSatisfy(via -> {
            assertThat(via.metric("shardgate_commits_stuck")).isEqualTo(2);
            assertThat(via.metric("shardgate_commits_unfinished")).isPositive();
            assertThat(via.metric("shardgate_commits_unfinished_age_seconds")).isPositive();
        }));
        marked.commit(other).failed(96);
        bank.assertHolds("0@0=80", "1@100=55", "7@107=55", "2@200=100");

        byte[] data = bank.own(0, "decisions")
                .find(doc("{_id: '%s/shard1/0'}", marked.key()))
                .first()
                .getBinary("data")
                .getData();
        int head = ByteBuffer.wrap(data).order(ByteOrder.LITTLE_ENDIAN).getInt();
        assertThat(new RawBsonDocument(data, 0, head).keySet()).containsExactly("ns", "id", "before", "deleted");
        assertThat(Bank.describe(new RawBsonDocument(data, head, data.length - head)))
                .isEqualTo("7@107=110");

        direct.updateOne(doc("{k: 100}"), doc("{$set: {n: 100}}"));
        direct.updateOne(doc("{k: 107}"), doc("{$set: {n: 65}}"));
        BsonDocument marker = bank.own(1, "intents")
                .find(doc("{_id: '%s', stuck: true}", marked.key()))
                .first();
        marker.remove("stuck");
        marker.remove("arrivals");
        bank.own(1, "markers").withWriteConcern(WriteConcern.MAJORITY).insertOne(marker);

        bank.awaitCleanUp(restored);
        bank.awaitCleanUp(marked);
        bank.assertHolds("0@0=80", "1@100=110", "7@107=65", "2@200=100");
        soon(() -> assertThat(List.of(first, other))
                .allSatisfy(
                        via -> assertThat(via.metric("shardgate_commits_stuck")).isZero()));
        marked.commit(other).ok();
    }

    private Session stuck(int key) {
        Session session = bank.session();
        session.run(first, add(0, -10)).ok();
        session.run(first, add(key, 10)).ok();
        commitLosingHalf(
                        session,
                        () -> bank.accounts(shard("shard1")).updateOne(doc("{k: %s}", key), doc("{$set: {n: 55}}")))
                .failed(96);
        return session;
    }

    private Reply commitLosingHalf(Session session, Runnable meanwhile) {
        valve.hold(session.commitOn("shard1"));
        CompletableFuture<Reply> commit = session.startCommit(first);
        valve.awaitHeld();
        bank.loseHalf(session, 1);
        meanwhile.run();
        valve.open();
        return commit.join();
    }

    private Session writing(int shards) {
        Session session = bank.session();
        for (int i = 0; i < shards; i++) {
            assertThat(session.run(first, add(i * 100, 1)).ok().body()).containsKey("recoveryToken");
        }
        return session;
    }

    private void assertAborted(Session session) {
        assertThat(bank.openHalves(session)).isZero();
        session.commit(first).failed(251, TRANSIENT);
        session.commit(other).failed(251, TRANSIENT);
        session.abort(other).failed(251, TRANSIENT);
        session.abort(first).failed(251, TRANSIENT);
        bank.assertUntouched();
    }
}
