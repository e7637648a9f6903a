package io.shardgate.proxy.transaction;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.TestCluster.shard;
import static io.shardgate.proxy.transaction.Bank.add;
import static io.shardgate.proxy.transaction.Bank.move;
import static io.shardgate.proxy.transaction.Reply.RETRYABLE;
import static io.shardgate.proxy.transaction.Reply.TRANSIENT;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Element;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Valve.Rule;
import io.shardgate.proxy.Valve.Sent;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Retryable writes, and batches of which a shard fails its part. */
class RetriesIT extends OnBank {
    private static final String INSERTS =
            "{insert: 'accounts', documents: [{_id: 3, k: 3, n: 0}, {_id: 4, k: 104, n: 0},"
                    + " {_id: 5, k: 205, n: 0}, {_id: 6, k: 106, n: 0}], ordered: ";

    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '"', textBlock = """
            update: 'accounts', updates: [{q: {k: 0}, u: {$inc: {n: 1}}}] | {n: 1, nModified: 1} | 0@0=101 1@100=100 2@200=100
            update: 'accounts', updates: [{q: {_id: 2}, u: {$inc: {n: 1}}}] | {n: 1, nModified: 1} | 0@0=100 1@100=100 2@200=101
            update: 'accounts', updates: [{q: {n: 100}, u: {$inc: {n: 1}}}] | {n: 1, nModified: 1} | 0@0=101 1@100=100 2@200=100
            update: 'accounts', updates: [{q: {_id: 7, k: 7}, u: {$inc: {n: 1}}, upsert: true}] | {upserted: [{index: 0, _id: 7}]} | 0@0=100 1@100=100 2@200=100 7@7=1
            update: 'accounts', updates: [{q: {_id: 7}, u: {k: 207, n: 1}, upsert: true}] | {upserted: [{index: 0, _id: 7}]} | 0@0=100 1@100=100 2@200=100 7@207=1
            update: 'accounts', updates: [{q: {k: 0}, u: {$inc: {k: 150}}}] | {n: 1, nModified: 1} | 0@150=100 1@100=100 2@200=100
            update: 'accounts', updates: [{q: {k: 0}, u: {$inc: {k: 50}}}] | {n: 1, nModified: 1} | 0@50=100 1@100=100 2@200=100
            update: 'accounts', updates: [{q: {k: 0}, u: {$inc: {n: 1}}}, {q: {_id: 0}, u: {$inc: {n: 2}}}, {q: {k: 200}, u: {$inc: {n: 4}}}] | {n: 3} | 0@0=103 1@100=100 2@200=104
            delete: 'accounts', deletes: [{q: {k: 100}, limit: 1}] | {n: 1} | 0@0=100 2@200=100
            delete: 'accounts', deletes: [{q: {_id: 1}, limit: 1}] | {n: 1} | 0@0=100 2@200=100
            delete: 'accounts', deletes: [{q: {}, limit: 1}] | {n: 1} | 1@100=100 2@200=100
            findAndModify: 'accounts', query: {k: 0}, update: {$inc: {n: 1}} | {value: {_id: 0, k: 0, n: 100}} | 0@0=101 1@100=100 2@200=100
            findAndModify: 'accounts', sort: {k: -1}, remove: true | {value: {_id: 2, k: 200, n: 100}} | 0@0=100 1@100=100
            findAndModify: 'accounts', query: {k: 200}, update: {$set: {k: 9}}, new: true | {value: {_id: 2, k: 9, n: 100}} | 0@0=100 1@100=100 2@9=100
            insert: 'accounts', documents: [{_id: 7, k: 7, n: 0}, {_id: 8, k: 208, n: 0}] | {n: 2} | 0@0=100 1@100=100 2@200=100 7@7=0 8@208=0
            """)
    void aRetryOnEitherRouterGivesTheFirstResult(String write, String result, String stored) {
        Session session = bank.session();
        for (TestRouter via : List.of(first, other, first)) {
            session.retryable(via, "{" + write + "}").ok().has(result);
            bank.assertHolds(stored.split(" ", -1));
        }
    }

    @Test
    void aRetriedMoveFinishesWhatADeadRouterLeftHalfDone() {
        Session session = bank.session();
        valve.holdEverythingFrom(
                (shard, command) -> shard.equals("shard1") && command.name().equals("commitTransaction"));
        CompletableFuture<Reply> lost = Background.start(() -> session.retryable(first, move(0, 150)));
        valve.awaitHeld();

        session.retryable(other, move(0, 150)).ok().has("{n: 1, nModified: 1}");

        bank.assertHolds("0@150=100", "1@100=100", "2@200=100");
        valve.open();
        lost.join().ok();
    }

    @Test
    void aKeylessWriteWhoseCommitIsNeverAnsweredAsksForARetry() {
        String write = "{update: 'accounts', updates: [{q: {n: 100}, u: {$inc: {n: 1}}}]}";
        Session session = bank.session();
        valve.loseReplies((shard, command) -> command.name().equals("commitTransaction"));

        session.retryable(first, write).failed(6, RETRYABLE);
        session.retryable(other, write).ok().has("{n: 1, nModified: 1}");

        bank.assertHolds("0@0=101", "1@100=100", "2@200=100");
    }

    @ParameterizedTest
    @CsvSource({"133, 133", "6, 6", "10107, 6", "11602, 6", "91, 6"})
    void anOrderedBatchStopsAtAShardOutOfReach(int given, int shown) {
        failShard1("{ok: 0.0, code: " + given + ", errmsg: 'down'}");

        Reply reply = bank.session().plain(first, INSERTS + "true}").has("{ok: 1.0, n: 1}");

        assertThat(reply.writeErrors()).containsExactly("1:" + shown);
        bank.assertHolds("0@0=100", "1@100=100", "2@200=100", "3@3=0");
    }

    @Test
    void anUnorderedBatchFailsOnlyThatShardsStatementsAndItsRetryAddsThem() {
        Session session = knownSession();
        failShard1("{ok: 0.0, code: 133, errmsg: 'down'}");

        Reply reply = session.retryable(first, INSERTS + "false}").has("{ok: 1.0, n: 2}");

        assertThat(reply.writeErrors()).containsExactly("1:133", "3:133");
        session.retryable(other, INSERTS + "false}").ok().has("{n: 4}");
        bank.assertHolds("0@0=100", "1@100=100", "2@200=100", "3@3=0", "4@104=0", "5@205=0", "6@106=0");
    }

    @Test
    void aShardsNotPrimaryErrorsDoNotPassForTheRoutersOwn() {
        Session known = knownSession();
        String error = "code: 10107, codeName: 'NotWritablePrimary', errmsg: 'not master'";
        failShard1("{ok: 0.0, " + error + ", topologyVersion: {counter: 1}}");
        Reply read = bank.session().plain(first, "{find: 'accounts'}").failed(6);
        Reply write = bank.session()
                .retryable(first, "{findAndModify: 'accounts', query: {_id: 1}, remove: true}")
                .failed(6, RETRYABLE);
        Reply statement = bank.session().run(first, add(100, 1)).failed(6, TRANSIENT);

        failShard1("{ok: 1.0, n: 0, writeErrors: [{index: 1, " + error + "}]}");
        Reply batch = bank.session().plain(first, INSERTS + "false}");
        assertThat(batch.writeErrors()).containsExactly("3:6");

        bank.reset();
        failShard1("{ok: 1.0, n: 2, writeConcernError: {" + error + "}}");
        Reply concern = known.retryable(first, INSERTS + "false}").has("{n: 4}").labelled(RETRYABLE);
        assertThat(concern.body().getDocument("writeConcernError")).containsAllEntriesOf(doc("{code: 6}"));

        assertThat(List.of(read, write, statement, batch, concern))
                .allSatisfy(reply -> assertThat(reply.body().toJson())
                        .doesNotContain("not master", "NotWritablePrimary", "topologyVersion"));
    }

    @Test
    void anUnorderedBatchSendsOneMessageToEachShardBeforeAnyAnswers() {
        Session session = knownSession();
        List<Sent> sent = valve.record();
        Rule inserts = valve.hold((shard, command) -> command.database().equals(bank.name()));
        CompletableFuture<Reply> reply = Background.start(() -> session.retryable(first, INSERTS + "false}"));
        inserts.awaitCaught(3);
        inserts.open();

        reply.join().ok().has("{n: 4}");
        assertThat(sent.stream()
                        .filter(each -> each.command().database().equals(bank.name()))
                        .map(each -> each.shard() + " "
                                + each.command()
                                        .body()
                                        .require("stmtIds")
                                        .asArray()
                                        .map(Element::asLong)))
                .containsExactlyInAnyOrder("shard0 [0]", "shard1 [1, 3]", "shard2 [2]");
    }

    /** The bank's ranges have just moved, so a write asks their former owner until its session has passed on a later time. */
    private Session knownSession() {
        Session session = bank.session();
        BsonDocument read = session.plain(first, "{find: 'accounts'}").ok().body();
        BsonDocument write = doc(Bank.add(0, 0)).append("$clusterTime", read.get("$clusterTime"));
        session.retryable(first, write.toJson()).ok();
        return session.next();
    }

    private void failShard1(String reply) {
        valve.open();
        valve.answer(
                (shard, command) -> shard.equals("shard1") && command.database().equals(bank.name()), doc(reply));
    }
}
