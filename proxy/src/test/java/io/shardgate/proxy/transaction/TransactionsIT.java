package io.shardgate.proxy.transaction;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.transaction.Bank.add;
import static io.shardgate.proxy.transaction.Reply.TRANSIENT;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoCollection;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Valve.Sent;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class TransactionsIT extends OnBank {
    @Test
    void oneShardsTransactionPassesThrough() {
        Session session = bank.session();
        List<Sent> sent = valve.record();
        session.run(first, add(0, -10)).ok();
        session.run(first, "{insert: 'accounts', documents: [{_id: 7, k: 7, n: 10}]}")
                .ok();
        session.run(first, "{findAndModify: 'accounts', query: {k: 7}, update: {$inc: {n: 1}}}")
                .ok();
        assertThat(session.run(first, "{find: 'accounts', filter: {k: {$in: [0, 7]}}}")
                        .batch())
                .hasSize(2);
        session.commit(first).ok();

        assertThat(sent.stream()
                        .filter(each -> each.command().body().has("lsid")
                                || each.command().database().equals(bank.name()))
                        .map(each -> each.shard() + " " + each.command().name()))
                .containsExactly(
                        "shard0 update",
                        "shard0 insert",
                        "shard0 findAndModify",
                        "shard0 find",
                        "shard0 commitTransaction");
        assertThat(bank.records(session)).isEmpty();
        bank.assertHolds("0@0=90", "7@7=11", "1@100=100", "2@200=100");
    }

    @Test
    void readingOtherShardsWritesNoRecord() {
        Session session = bank.session();
        assertThat(session.run(first, "{find: 'accounts'}").batch()).hasSize(3);
        session.run(first, add(200, 1)).ok();
        session.commit(first).ok();

        assertThat(bank.records(session)).isEmpty();
        assertThat(bank.openHalves(session)).isZero();
        bank.assertHolds("0@0=100", "1@100=100", "2@200=101");
    }

    @ParameterizedTest
    @ValueSource(booleans = {true, false})
    void shardedAndUnshardedCollectionsWithDifferentHomesEndTogether(boolean commits) {
        String far = TestCluster.uniqueName("far");
        first.admin("{enableSharding: '%s', primaryShard: 'shard2'}", far);
        List<MongoCollection<BsonDocument>> logs = Stream.of(bank.name(), far)
                .map(name -> first.client().getDatabase(name).getCollection(far, BsonDocument.class))
                .toList();
        try (ClientSession session = first.client().startSession()) {
            session.startTransaction();
            bank.accounts(first.client()).updateOne(session, doc("{k: 0}"), doc("{$inc: {n: -3}}"));
            bank.accounts(first.client()).updateMany(session, doc("{}"), doc("{$inc: {n: 1}}"));
            logs.forEach(log -> log.insertOne(session, doc("{_id: 1}")));
            logs.forEach(log -> log.updateOne(session, doc("{_id: 1}"), doc("{$set: {paid: true}}")));
            bank.assertUntouched();
            if (commits) {
                session.commitTransaction();
                bank.assertHolds("0@0=98", "1@100=101", "2@200=101");
            } else {
                session.abortTransaction();
                bank.assertUntouched();
            }
        }
        assertThat(logs)
                .allSatisfy(log -> assertThat(log.find().into(new ArrayList<>()))
                        .isEqualTo(docs(commits ? "[{_id: 1, paid: true}]" : "[]")));
    }

    @Test
    void aTransactionReadsItsOwnWritesInBatches() {
        MongoCollection<BsonDocument> accounts = bank.accounts(first.client());
        try (ClientSession session = first.client().startSession()) {
            session.startTransaction();
            accounts.insertMany(
                    session, docs("[{_id: 3, k: 203, n: 3}, {_id: 4, k: 204, n: 4}, {_id: 5, k: 5, n: 5}]"));
            accounts.updateOne(session, doc("{k: 0}"), doc("{$set: {k: 250}}"));
            accounts.deleteOne(session, doc("{_id: 1}"));
            String[] expected = {"5@5=5", "2@200=100", "3@203=3", "4@204=4", "0@250=100"};

            assertThat(accounts.find(session)
                            .sort(doc("{k: 1}"))
                            .batchSize(1)
                            .map(Bank::describe)
                            .into(new ArrayList<>()))
                    .containsExactly(expected);
            assertThat(accounts.aggregate(session, docs("[{$match: {k: {$gt: 200}}}, {$sort: {k: 1}}]"))
                            .batchSize(1)
                            .map(Bank::describe)
                            .into(new ArrayList<>()))
                    .containsExactly("3@203=3", "4@204=4", "0@250=100");
            assertThat(accounts.distinct(session, "k", Integer.class).into(new ArrayList<>()))
                    .containsExactlyInAnyOrder(5, 200, 203, 204, 250);
            assertThat(accounts.countDocuments(session)).isEqualTo(5);
            bank.assertUntouched();
            session.commitTransaction();
            bank.assertHolds(expected);
        }
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "{insert: 'accounts', documents: [{_id: 2, k: 201}]}",
                "{insert: 'accounts', documents: [{_id: 9, k: [1]}]}",
                "{update: 'accounts', updates: [{q: {_id: 2}, u: {$push: {n: 1}}}]}",
                "{find: 'accounts', filter: {k: 200, n: {$nonsense: 1}}}",
                "{find: 'accounts', readConcern: {level: 'local'}}",
                "{insert: 'accounts', documents: [{k: 1}], writeConcern: {w: 1}}",
                "{count: 'accounts'}"
            })
    void anyErrorAbortsOnAllShards(String statement) {
        Session session = bank.transfer(first);

        assertThat(session.run(first, statement).labelled().body().keySet()).containsAnyOf("code", "writeErrors");

        assertThat(bank.openHalves(session)).isZero();
        session.run(first, add(0, 1)).failed(251, TRANSIENT);
        session.commit(first).failed(251, TRANSIENT);
        bank.assertUntouched();
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "{update: 'accounts', updates: [{q: {k: 0}, u: {$inc: {n: 1}}}]}",
                "{update: 'accounts', updates: [{q: {k: 100}, u: {$set: {k: 1}}}]}",
                "{update: 'accounts', updates: [{q: {}, u: {$inc: {n: 1}}, multi: true}]}",
                "{findAndModify: 'accounts', query: {_id: 1}, remove: true}",
                "{insert: 'accounts', documents: [{_id: 7, k: 7}]}"
            })
    void aWriteConflictIsTransientAndAbortsOnlyTheLoser(String statement) {
        Session winner = bank.transfer(first);
        winner.run(first, "{insert: 'accounts', documents: [{_id: 7, k: 7, n: 0}]}")
                .ok();
        Session loser = bank.session();
        loser.run(other, add(200, 1)).ok();

        loser.run(other, statement).failed(112, TRANSIENT);

        assertThat(bank.openHalves(loser)).isZero();
        winner.commit(first).ok();
        bank.assertHolds("0@0=90", "7@7=0", "1@100=110", "2@200=100");
    }

    @Test
    void driversOnBothRoutersTransferInOppositeDirections() {
        Stream.of(transfers(first, 0, 100, 3), transfers(other, 100, 0, 1)).forEach(CompletableFuture::join);

        bank.assertHolds("0@0=80", "1@100=120", "2@200=100");
    }

    @Test
    void aChangeOfTheMapAbortsAnIdleTransaction() {
        Session session = bank.transfer(first);

        other.admin("{moveRange: '%s.accounts', min: {k: 900}, max: {k: MaxKey}, toShard: 'shard0'}", bank.name());

        assertThat(bank.openHalves(session)).isZero();
        session.run(first, add(200, 1)).failed(251, TRANSIENT);
        session.commit(first).failed(251, TRANSIENT);
        bank.assertUntouched();
    }

    @Test
    void aSessionsNextTransactionAbortsItsOpenOneEverywhere() {
        Session session = bank.transfer(first);

        session.next().run(first, add(200, 1)).ok();
        session.commit(first).ok();

        assertThat(bank.openHalves(session)).isZero();
        bank.assertHolds("0@0=100", "1@100=100", "2@200=101");
    }

    private CompletableFuture<?> transfers(TestRouter via, int from, int to, int amount) {
        MongoCollection<BsonDocument> accounts = bank.accounts(via.client());
        return Background.start(() -> {
            try (ClientSession session = via.client().startSession()) {
                for (int i = 0; i < 10; i++) {
                    session.withTransaction(() -> {
                        accounts.updateOne(session, doc("{k: %s}", from), doc("{$inc: {n: %s}}", -amount));
                        return accounts.updateOne(session, doc("{k: %s}", to), doc("{$inc: {n: %s}}", amount));
                    });
                }
            }
            return true;
        });
    }
}
