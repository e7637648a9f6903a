package io.shardgate.proxy.transaction;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.TestCluster.shard;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoCollection;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.TestUsers;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import org.awaitility.core.ThrowingRunnable;
import org.bson.BsonDocument;

/** A database whose {@code accounts} are sharded by {@code k}, a hundred keys to a shard. Its home is shard1. */
record Bank(String name, List<MongoClient> shards) {
    static Bank create(TestRouter via, List<MongoClient> shards) {
        String name = "bank" + UUID.randomUUID().toString().substring(0, 8);
        via.admin("{enableSharding: '%s', primaryShard: 'shard1'}", name);
        via.admin("{shardCollection: '%s.accounts', key: {k: 1}}", name);
        via.admin("{moveRange: '%s.accounts', min: {k: MinKey}, max: {k: 100}, toShard: 'shard0'}", name);
        if (shards.size() > 2) {
            via.admin("{moveRange: '%s.accounts', min: {k: 200}, max: {k: MaxKey}, toShard: 'shard2'}", name);
        }
        return new Bank(name, shards);
    }

    static String add(int key, int amount) {
        return "{update: 'accounts', updates: [{q: {k: " + key + "}, u: {$inc: {n: " + amount + "}}}]}";
    }

    static String move(int from, int to) {
        return "{update: 'accounts', updates: [{q: {k: " + from + "}, u: {$set: {k: " + to + "}}}]}";
    }

    static void soon(ThrowingRunnable assertion) {
        await().pollDelay(Duration.ZERO)
                .pollInterval(Duration.ofMillis(25))
                .atMost(Duration.ofSeconds(40))
                .untilAsserted(assertion);
    }

    /** Leaves one account of 100 on each shard, with the ids 0, 1, 2 and the keys 0, 100, 200. */
    void reset() {
        for (int i = 0; i < shards.size(); i++) {
            accounts(shards.get(i)).deleteMany(doc("{}"));
            accounts(shards.get(i)).insertOne(doc("{_id: %s, k: %s, n: 100}", i, i * 100));
        }
    }

    MongoCollection<BsonDocument> accounts(MongoClient client) {
        return client.getDatabase(name).getCollection("accounts", BsonDocument.class);
    }

    Session session() {
        return new Session(name).next();
    }

    /** An open transaction that has passed 10 from shard0, which decides, to shard1. */
    Session transfer(TestRouter via) {
        Session session = session();
        session.run(via, add(0, -10)).ok();
        session.run(via, add(100, 10)).ok();
        return session;
    }

    /** All accounts as {@code ID@KEY=BALANCE}, read from the shards, each of which must own what it holds. */
    void assertHolds(String... expected) {
        List<String> found = new ArrayList<>();
        for (int i = 0; i < shards.size(); i++) {
            for (BsonDocument account : accounts(shards.get(i)).find().into(new ArrayList<>())) {
                assertThat(account.getInt32("k").getValue() / 100)
                        .as("the owner of %s", account)
                        .isEqualTo(i);
                found.add(describe(account));
            }
        }
        assertThat(found).containsExactlyInAnyOrder(expected);
    }

    void assertUntouched() {
        assertHolds("0@0=100", "1@100=100", "2@200=100");
    }

    void assertTransferred() {
        assertHolds("0@0=90", "1@100=110", "2@200=100");
    }

    static String describe(BsonDocument account) {
        return account.getInt32("_id").getValue() + "@" + account.getInt32("k").getValue() + "="
                + account.getInt32("n").getValue();
    }

    /** How many shards have a transaction of the session open, and so hold its locks. */
    long openHalves(Session session) {
        List<BsonDocument> pipeline = docs(
                "[{$currentOp: {idleSessions: true, allUsers: true}}, {$match: {'lsid.id': %s, transaction: {$exists: true}}}]",
                "UUID('" + session.lsid().getBinary("id").asUuid() + "')");
        return shards.stream()
                .filter(each -> each.getDatabase("admin")
                                .aggregate(pipeline, BsonDocument.class)
                                .first()
                        != null)
                .count();
    }

    /** Makes a shard lose its open half, as its time limit would. */
    void loseHalf(Session session, int shard) {
        shards.get(shard)
                .getDatabase("admin")
                .runCommand(
                        TestUsers.SHARED
                                ? doc("{killAllSessions: [{user: '%s', db: 'admin'}]}", TestUsers.APP)
                                : doc("{killSessions: [%s]}", session.lsid().toJson()));
    }

    MongoCollection<BsonDocument> own(int shard, String collection) {
        return shards.get(shard).getDatabase("shardgate").getCollection(collection, BsonDocument.class);
    }

    /** The router's records about the session's transaction, each as its shard, collection and the rest of its id. */
    List<String> records(Session session) {
        List<String> found = new ArrayList<>();
        for (int i = 0; i < shards.size(); i++) {
            for (String collection : List.of("intents", "markers", "decisions")) {
                String place = "shard" + i + " " + collection;
                own(i, collection)
                        .find(doc("{_id: {$regex: '^%s'}}", session.key()))
                        .forEach(each -> found.add(place
                                + each.getString("_id")
                                        .getValue()
                                        .substring(session.key().length())));
            }
        }
        return found;
    }

    /** Only the decision and the marker of a committed transfer stay. */
    void awaitCleanUp(Session session) {
        soon(() -> {
            assertThat(records(session)).containsExactly("shard0 decisions", "shard1 markers");
            assertThat(own(0, "decisions")
                            .find(doc("{_id: '%s'}", session.key()))
                            .first())
                    .containsKey("finishedAt");
        });
    }
}
