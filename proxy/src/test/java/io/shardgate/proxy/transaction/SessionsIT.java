package io.shardgate.proxy.transaction;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.TestCluster.SHARDS;
import static io.shardgate.proxy.TestCluster.shard;
import static io.shardgate.proxy.transaction.Bank.add;
import static io.shardgate.proxy.transaction.Bank.soon;
import static io.shardgate.proxy.transaction.Reply.TRANSIENT;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.ClientSessionOptions;
import com.mongodb.ReadConcern;
import com.mongodb.TransactionOptions;
import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoCollection;
import io.shardgate.proxy.Valve.Sent;
import io.shardgate.routing.shard.Nudger;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.bson.BsonDocument;
import org.bson.BsonTimestamp;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** The times that sessions read at, and the commands that end them. */
class SessionsIT extends OnBank {
    @ParameterizedTest
    @ValueSource(strings = {"local", "majority", "snapshot"})
    void aReadAfterAnotherRoutersWriteSeesItAndIdleShardsDoNotWait(String level) {
        Session session = bank.session();
        for (int round = 1; round <= 3; round++) {
            BsonTimestamp written =
                    session.next().retryable(other, add(0, 1)).ok().body().getTimestamp("operationTime");
            String after = doc("{level: '%s'}", level)
                    .append("afterClusterTime", written)
                    .toJson();

            // Without a lease's write, nothing but a nudge can bring an idle shard to that time.
            valve.hold((shard, command) -> command.database().equals("shardgate") && !Nudger.isNudge(command));
            Reply read = session.plain(
                    first, "{find: 'accounts', sort: {k: 1}, maxTimeMS: 3000, readConcern: " + after + "}");
            valve.open();

            assertThat(read.batch().stream().map(Bank::describe))
                    .containsExactly("0@0=" + (100 + round), "1@100=100", "2@200=100");
            assertThat(read.body().getTimestamp("operationTime")).isGreaterThanOrEqualTo(written);
        }
    }

    @Test
    void aSessionsWritesGetRisingTimesAcrossShardsAndRouters() {
        Session session = bank.session();
        List<BsonTimestamp> times = new ArrayList<>();
        BsonDocument last = session.plain(first, "{find: 'accounts'}").body();
        for (int i = 0; i < 12; i++) {
            String write = doc(add(i % 3 * 100, 1))
                    .append("$clusterTime", last.get("$clusterTime"))
                    .toJson();
            last = session.plain(i % 2 == 0 ? other : first, write).ok().body();
            times.add(last.getTimestamp("operationTime"));
        }
        assertThat(times).isSorted().doesNotHaveDuplicates();
    }

    @Test
    void aCommitsTimeCoversAllOfItsHalves() {
        BsonTimestamp committed = bank.transfer(first).commit(first).ok().body().getTimestamp("operationTime");
        String at =
                doc("{level: 'snapshot'}").append("atClusterTime", committed).toJson();

        assertThat(bank.session().plain(other, "{find: 'accounts', readConcern: " + at + "}").batch().stream()
                        .map(Bank::describe))
                .containsExactlyInAnyOrder("0@0=90", "1@100=110", "2@200=100");
    }

    @ParameterizedTest
    @CsvSource({
        "find, false",
        "aggregate, false",
        "distinct, false",
        "count, false",
        "one, false",
        "find, true",
        "one, true"
    })
    void aSnapshotHoldsEveryEarlierWriteAndNoLaterOne(String opening, boolean inTransaction) {
        MongoCollection<BsonDocument> accounts = bank.accounts(first.client());
        // This takes one shard's clock well past the others' and the router's.
        for (int i = 0; i < 20; i++) {
            bank.accounts(shard("shard2")).updateOne(doc("{k: 200}"), doc("{$inc: {n: 1}}"));
        }
        try (ClientSession session = first.client()
                .startSession(
                        ClientSessionOptions.builder().snapshot(!inTransaction).build())) {
            if (inTransaction) {
                session.startTransaction(TransactionOptions.builder()
                        .readConcern(ReadConcern.SNAPSHOT)
                        .build());
            }
            Map<String, Runnable> reads = Map.of(
                    "one",
                            () -> assertThat(accounts.find(session, doc("{k: 0}"))
                                            .first())
                                    .isEqualTo(doc("{_id: 0, k: 0, n: 100}")),
                    "find",
                            () -> assertThat(accounts.find(session)
                                            .batchSize(1)
                                            .map(Bank::describe)
                                            .into(new ArrayList<>()))
                                    .containsExactlyInAnyOrder("0@0=100", "1@100=100", "2@200=120"),
                    "aggregate",
                            () -> assertThat(accounts.aggregate(session, docs("[{$sort: {k: -1}}]"))
                                            .map(Bank::describe)
                                            .into(new ArrayList<>()))
                                    .containsExactly("2@200=120", "1@100=100", "0@0=100"),
                    "distinct",
                            () -> assertThat(accounts.distinct(session, "n", Integer.class)
                                            .into(new ArrayList<>()))
                                    .containsExactlyInAnyOrder(100, 120),
                    "count",
                            () -> assertThat(accounts.countDocuments(session, doc("{n: {$gte: 100}}")))
                                    .isEqualTo(3));

            reads.get(opening).run();
            bank.accounts(other.client()).updateMany(doc("{}"), doc("{$set: {n: 0}}"));
            reads.values().forEach(Runnable::run);
        }
    }

    @ParameterizedTest
    @ValueSource(strings = {"endSessions", "killSessions"})
    void endingASessionFreesItsLocksAndCursorsAndNoOthers(String name) {
        Session writer = bank.transfer(first);
        Session reader = bank.session();
        Session bystander = bank.session();
        String ended = reader.plain(first, "{find: 'accounts', batchSize: 0}").getMore();
        String kept = bystander.plain(first, "{find: 'accounts', batchSize: 0}").getMore();
        List<Sent> sent = valve.record();

        first.client()
                .getDatabase("admin")
                .runCommand(doc(
                        "{%s: [%s, %s]}",
                        name, writer.lsid().toJson(), reader.lsid().toJson()));

        assertReachedAll(sent, name);
        assertThat(bank.openHalves(writer)).isZero();
        writer.commit(first).failed(251, TRANSIENT);
        reader.plain(first, ended).failed(43);
        bystander.plain(first, kept).ok();
        List<BsonDocument> idle =
                docs("[{$currentOp: {idleCursors: true, allUsers: true}}, {$match: {ns: '%s.accounts'}}]", bank.name());
        soon(() -> assertThat(bank.shards())
                .allSatisfy(each -> assertThat(each.getDatabase("admin")
                                .aggregate(idle, BsonDocument.class)
                                .first())
                        .isNull()));
        bank.assertUntouched();
    }

    @Test
    void killingASessionThroughAnotherRouterFreesItsLocks() {
        Session session = bank.transfer(first);

        other.client()
                .getDatabase("admin")
                .runCommand(doc("{killSessions: [%s]}", session.lsid().toJson()));

        assertThat(bank.openHalves(session)).isZero();
        session.commit(first).failed(251, TRANSIENT);
        bank.assertUntouched();
    }

    @Test
    void refreshingReachesEveryShardAndEndsNothing() {
        Session session = bank.transfer(first);
        List<Sent> sent = valve.record();

        first.admin("{refreshSessions: [%s]}", session.lsid().toJson());

        assertReachedAll(sent, "refreshSessions");
        session.commit(first).ok();
        bank.assertTransferred();
    }

    private static void assertReachedAll(List<Sent> sent, String name) {
        assertThat(sent.stream()
                        .filter(each -> each.command().name().equals(name))
                        .map(Sent::shard))
                .containsExactlyInAnyOrderElementsOf(SHARDS);
    }
}
