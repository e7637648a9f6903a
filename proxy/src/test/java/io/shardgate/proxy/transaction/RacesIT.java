package io.shardgate.proxy.transaction;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.TestCluster.shard;
import static io.shardgate.proxy.transaction.Bank.add;
import static io.shardgate.proxy.transaction.Bank.move;
import static io.shardgate.proxy.transaction.Bank.soon;
import static io.shardgate.proxy.transaction.Reply.TRANSIENT;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoCursor;
import com.mongodb.client.model.changestream.ChangeStreamDocument;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.Valve.Rule;
import io.shardgate.proxy.Valve.Sent;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** The interleavings that break the obvious form of a commit or a keyless write. W2 is in {@link FailoverIT}. */
class RacesIT extends OnBank {
    private static final String BY_ID = "{update: 'accounts', updates: [{q: {_id: 0}, u: {$inc: {n: 1}}}]}";
    private static final String UPSERT =
            "{update: 'accounts', updates: [{q: {_id: 0}, u: {$inc: {n: 1}, $setOnInsert: {k: 250}}, upsert: true}]}";

    @Test
    void w1ARetriedCommitIsAcknowledgedOnlyOnceEveryHalfStands() {
        Session session = bank.transfer(first);
        valve.holdEverythingFrom(session.commitOn("shard1"));
        CompletableFuture<Reply> commit = session.startCommit(first);
        valve.awaitHeld();
        bank.assertHolds("0@0=90", "1@100=100", "2@200=100");

        session.commit(other).ok();
        bank.assertTransferred();
        session.next().retryable(other, add(100, 1)).ok();

        valve.open();
        commit.join().ok();
        bank.assertHolds("0@0=90", "1@100=111", "2@200=100");
    }

    @Test
    void w3AHalfThatIsSaidToBeGoneButIsOpenIsNeitherReplayedNorLost() {
        Session session = bank.transfer(first);
        Rule denial = valve.answer(
                session.commitOn("shard1"),
                doc("{ok: 0.0, code: 251, errmsg: 'unknown', errorLabels: ['%s']}", TRANSIENT));
        CompletableFuture<Reply> commit = session.startCommit(first);
        denial.awaitCaught(3);
        assertThat(commit).isNotDone();
        assertThat(bank.openHalves(session)).isOne();
        bank.assertHolds("0@0=90", "1@100=100", "2@200=100");

        denial.open();
        commit.join().ok();
        bank.assertTransferred();
        bank.awaitCleanUp(session);
    }

    @Test
    void w4ASlowRecovererDoesNotBringBackWhatTheClientHasDeleted() {
        Session session = bank.session();
        session.run(first, add(0, -10)).ok();
        session.run(first, "{insert: 'accounts', documents: [{_id: 7, k: 107, n: 10}]}")
                .ok();
        Rule half = valve.hold(session.commitOn("shard1"));
        CompletableFuture<Reply> commit = session.startCommit(first);
        half.awaitCaught(1);
        bank.loseHalf(session, 1);
        Rule replay = valve.hold(onRecords("insert", "markers"));
        half.open();
        replay.awaitCaught(1);

        session.commit(other).ok();
        bank.session()
                .retryable(other, "{delete: 'accounts', deletes: [{q: {k: 107}, limit: 1}]}")
                .has("{n: 1}");
        replay.open();

        commit.join().ok();
        bank.assertHolds("0@0=90", "1@100=100", "2@200=100");
    }

    @Test
    void w5ADeadRoutersCommitIsFinishedAndItsOtherLocksAreFreed() {
        Session decided = bank.transfer(first);
        Session open = inserting(1);
        Session prepared = inserting(2);
        Rule decision = valve.hold(prepared.commitOn("shard0"));
        CompletableFuture<Reply> undecided = prepared.startCommit(first);
        decision.awaitCaught(1);
        Rule death = valve.holdEverythingFrom(decided.commitOn("shard1"));
        CompletableFuture<Reply> commit = decided.startCommit(first);
        death.awaitCaught(1);

        // The shards' own limit of a minute lies beyond this wait.
        soon(() -> assertThat(Stream.of(decided, open, prepared).map(bank::openHalves))
                .containsOnly(0L));
        bank.assertTransferred();

        valve.open();
        commit.join().ok();
        undecided.join().failed(251, TRANSIENT);
        open.commit(first).failed(251, TRANSIENT);
        bank.assertTransferred();
    }

    @ParameterizedTest
    @CsvSource({"findAndModify, claims, 7@7=101, 2@200=100", "find, results, 7@7=100, 2@200=101"})
    void w6TwoAttemptsThatFindDifferentDocumentsWriteOne(String name, String collection, String late, String early) {
        String keyless = "{update: 'accounts', updates: [{q: {_id: {$gte: 2}}, u: {$inc: {n: 1}}}]}";
        Session session = bank.session();
        valve.hold(onRecords(name, collection));
        CompletableFuture<Reply> slow = Background.start(() -> session.retryable(first, keyless));
        valve.awaitHeld();
        bank.accounts(other.client()).insertOne(doc("{_id: 7, k: 7, n: 100}"));

        session.retryable(other, keyless).ok().has("{n: 1, nModified: 1}");
        valve.open();

        slow.join().ok().has("{n: 1, nModified: 1, retriedStmtIds: [0]}");
        bank.assertHolds("0@0=100", "1@100=100", early, late);
    }

    @ParameterizedTest
    @ValueSource(strings = {UPSERT, BY_ID})
    void w7AKeylessWriteFindsADocumentInMidMove(String write) {
        CompletableFuture<Reply> moving = stallMove();

        bank.session().retryable(other, write).ok().has("{n: 1, nModified: 1}");

        valve.open();
        moving.join().ok();
        bank.assertHolds("0@150=101", "1@100=100", "2@200=100");
    }

    @ParameterizedTest
    @ValueSource(strings = {UPSERT, BY_ID})
    void w7ATransactionThatMissesADocumentInMidMoveStartsOver(String write) {
        CompletableFuture<Reply> moving = stallMove();
        Session session = bank.session();

        session.run(other, write).failed(112, TRANSIENT);
        session.next().run(other, write).ok().has("{n: 1, nModified: 1}");
        session.commit(other).ok();

        valve.open();
        moving.join().ok();
        bank.assertHolds("0@150=101", "1@100=100", "2@200=100");
    }

    @Test
    void w7ATransactionStartsOverIfTheDocumentMovedToAShardThatItHadWritten() {
        Session session = bank.session();
        session.run(other, add(100, 1)).ok();
        bank.session().retryable(first, move(0, 150)).ok();

        session.run(other, UPSERT).failed(112, TRANSIENT);

        bank.assertHolds("0@150=100", "1@100=100", "2@200=100");
    }

    @Test
    void w7ATransactionMayUpsertWhatItHasDeletedItself() {
        Session session = bank.session();
        session.run(first, "{delete: 'accounts', deletes: [{q: {k: 0}, limit: 1}]}")
                .ok();
        session.run(first, BY_ID).ok().has("{n: 0}");
        session.run(first, UPSERT).ok().has("{upserted: [{index: 0, _id: 0}]}");
        session.commit(first).ok();

        bank.assertHolds("0@250=1", "1@100=100", "2@200=100");
    }

    @Test
    void w8AChainOfMovesCommitsEachSourceBeforeItsDestination() {
        try (var stream = bank.accounts(other.client()).watch().cursor()) {
            Session session = bank.session();
            session.run(first, move(100, 210)).ok();
            session.run(first, move(0, 110)).ok();
            session.run(first, move(110, 220)).ok();
            List<Sent> sent = valve.record();
            valve.hold(session.commitOn("shard1"));
            CompletableFuture<Reply> commit = session.startCommit(first);
            valve.awaitHeld();
            bank.assertHolds("1@100=100", "2@200=100");
            assertThat(sent).noneMatch(each -> session.commitOn("shard2").test(each.shard(), each.command()));
            valve.open();
            commit.join().ok();

            assertThat(events(stream, 6))
                    .containsExactly(
                            "delete 0@0",
                            "delete 1@100",
                            "insert 0@110",
                            "delete 0@110",
                            "insert 1@210",
                            "insert 0@220");
            bank.assertHolds("0@220=100", "1@210=100", "2@200=100");
        }
    }

    @Test
    void w8MovesInARingAreRefused() {
        Session session = bank.session();
        session.run(first, move(0, 110)).ok();
        session.run(first, move(100, 210)).ok();

        assertThat(session.run(first, move(200, 10)).labelled().writeErrors()).containsExactly("0:115");

        session.commit(first).failed(251, TRANSIENT);
        assertThat(bank.openHalves(session)).isZero();
        bank.assertUntouched();
    }

    @Test
    void w8AMoveIntoAnUpdatedShardSucceedsOnTheDriversSecondRun() {
        MongoCollection<BsonDocument> accounts = bank.accounts(first.client());
        AtomicInteger runs = new AtomicInteger();
        try (var stream = accounts.watch().cursor();
                ClientSession session = first.client().startSession()) {
            session.withTransaction(() -> {
                runs.incrementAndGet();
                accounts.updateOne(session, doc("{k: 100}"), doc("{$inc: {n: 1}}"));
                return accounts.updateOne(session, doc("{k: 0}"), doc("{$set: {k: 150}}"));
            });

            assertThat(events(stream, 3)).containsExactly("delete 0@0", "update 1@100", "insert 0@150");
        }
        assertThat(runs).hasValue(2);
        bank.assertHolds("0@150=100", "1@100=101", "2@200=100");
    }

    @Test
    void w9AMoveShowsOnlyTheDeleteOfTheOldKeyAndTheInsertOfTheNew() {
        try (var stream = bank.accounts(other.client()).watch().cursor()) {
            bank.accounts(first.client()).updateOne(doc("{k: 200}"), doc("{$inc: {k: -150, n: 5}}"));
            bank.accounts(first.client()).deleteOne(doc("{k: 100}"));

            assertThat(events(stream, 3)).containsExactly("delete 2@200", "insert 2@50", "delete 1@100");
        }
        bank.assertHolds("0@0=100", "2@50=105");
    }

    private Session inserting(int id) {
        Session session = bank.session();
        session.run(first, "{insert: 'accounts', documents: [{k: " + id + "}, {k: " + (200 + id) + "}]}")
                .ok();
        return session;
    }

    /** Stops a move between its two commits. */
    private CompletableFuture<Reply> stallMove() {
        valve.hold((shard, command) -> shard.equals("shard1") && command.name().equals("commitTransaction"));
        CompletableFuture<Reply> moving = Background.start(() -> bank.session().retryable(first, move(0, 150)));
        valve.awaitHeld();
        bank.assertHolds("1@100=100", "2@200=100");
        return moving;
    }

    private static List<String> events(MongoCursor<ChangeStreamDocument<BsonDocument>> stream, int count) {
        return Stream.generate(stream::next)
                .limit(count)
                .map(event -> event.getOperationTypeString() + " "
                        + event.getDocumentKey().getInt32("_id").getValue() + "@"
                        + event.getDocumentKey().getInt32("k").getValue())
                .toList();
    }
}
