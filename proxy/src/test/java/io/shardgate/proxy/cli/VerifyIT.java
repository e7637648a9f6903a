package io.shardgate.proxy.cli;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static java.util.concurrent.CompletableFuture.runAsync;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoDatabase;
import com.mongodb.client.model.IndexOptions;
import io.shardgate.proxy.MapLocation;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestUsers;
import io.shardgate.proxy.inspect.Findings;
import io.shardgate.proxy.inspect.Inspection;
import io.shardgate.proxy.inspect.Verifier;
import io.shardgate.proxy.security.Security;
import io.shardgate.proxy.security.SecuritySettings;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.Scope;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Assumptions;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** Faults are planted on the shards directly, in a database of each test's own. */
class VerifyIT {
    private static final Executor THREADS = task -> new Thread(task).start();

    private final String name = TestCluster.uniqueName("verify");
    private final MongoDatabase database = TestCluster.router().operator().getDatabase(name);
    private final MongoCollection<BsonDocument> items = database.getCollection("c", BsonDocument.class);

    @BeforeEach
    void makeDatabase() {
        Assumptions.assumeFalse(TestUsers.SHARED, "InspectIT covers the account");
        TestCluster.router().admin("{enableSharding: '%s', primaryShard: 'shard0'}", name);
    }

    @AfterEach
    void dropDatabase() {
        database.drop();
    }

    private void shard(String options) {
        TestCluster.router().admin("{shardCollection: '%s.c', key: {k: 1}%s}", name, options);
        move(10, "shard1");
        move(20, "shard2");
    }

    private void move(int min, String to) {
        TestCluster.router()
                .admin("{moveRange: '%s.c', min: {k: %s}, toShard: '%s', waitForDelete: true}", name, min, to);
    }

    private MongoCollection<BsonDocument> on(String shard, String collection) {
        return TestCluster.shard(shard).getDatabase(name).getCollection(collection, BsonDocument.class);
    }

    private Run verify() {
        return Run.of("verify", "--map", TestCluster.map(), name);
    }

    @Test
    void findsEachKindOfFaultAndNothingElse() {
        shard("");
        items.insertMany(IntStream.range(0, 90)
                .mapToObj(i -> doc("{_id: %s, k: %s}", i, i % 30))
                .toList());
        items.insertMany(docs("[{_id: 'none'}, {_id: {a: 1}, k: 'text'}]"));
        items.createIndex(doc("{same: 1}"));
        on("shard0", "plain").insertOne(doc("{}"));
        assertThat(verify().out())
                .isEqualToIgnoringNewLines("Read 92 documents of 1 sharded collection, and found no fault.");

        on("shard0", "c").insertMany(docs("[{_id: 100, k: 15}, {_id: 101, k: [1]}]"));
        on("shard2", "c").insertOne(doc("{_id: 1.0, k: 25}"));
        on("shard1", "plain").insertOne(doc("{}"));
        on("shard1", "c").createIndex(doc("{only: 1}"));
        TestCluster.SHARDS.forEach(shard ->
                on(shard, "c").createIndex(doc("{odd: 1}"), new IndexOptions().sparse(shard.equals("shard2"))));

        Run run = verify();
        assertThat(run.status()).as("%s", run).isEqualTo(3);
        assertThat(run.out().replace(name, "db").lines())
                .containsExactly(
                        "misplaced collection: db.plain is not sharded and has documents on shard1, but routers look for it on shard0",
                        "differing index: db.c index 'odd_1' is {\"key\": {\"odd\": 1}} on shard0, {\"key\": {\"odd\": 1}} on shard1, {\"key\": {\"odd\": 1}, \"sparse\": true} on shard2",
                        "differing index: db.c index 'only_1' is missing on shard0 and shard2",
                        "duplicate _id: db.c {\"_id\": 1} is on shard0 and shard2",
                        "misplaced document: db.c {\"_id\": 100} is on shard0, and belongs on shard1",
                        "misplaced document: db.c {\"_id\": 101} is on shard0, and has an array in its shard key",
                        "Read 95 documents of 1 sharded collection, and found 2 misplaced documents, 1 misplaced collection, 1 duplicate _id, 2 differing indexes.");
        assertThat(Run.of("verify", "--map", TestCluster.map(), name + ".plain").out())
                .hasLineCount(2);
        Run typo = Run.of("verify", "--map", TestCluster.map(), name + ".typo");
        assertThat(typo.status()).isOne();
        assertThat(typo.err()).contains("no collection matches " + name + ".typo");
    }

    @Test
    void comparesIdsUnderTheCollationAndResumesACursorThatTheShardHasDropped() {
        database.runCommand(doc("{create: 'c', collation: {locale: 'en', strength: 2}}"));
        shard(", collation: {locale: 'simple'}");
        on("shard0", "c")
                .insertMany(IntStream.range(0, 10_100)
                        .mapToObj(i -> doc("{_id: '%s%s', k: 1}", i % 2 == 0 ? "a" : "B", i))
                        .toList());
        on("shard1", "c").insertMany(docs("[{_id: 'A0', k: 11}, {_id: 'b9999', k: 11}, {_id: 'á2', k: 11}]"));
        List<Long> killed = new ArrayList<>();

        List<String> told = verifyWhile(() -> {
            for (BsonDocument idle : TestCluster.shard("shard0")
                    .getDatabase("admin")
                    .aggregate(
                            docs(
                                    "[{$currentOp: {idleCursors: true, allUsers: true}}, {$match: {type: 'idleCursor', ns: '"
                                            + name + ".c'}}]"),
                            BsonDocument.class)) {
                killed.add(idle.getDocument("cursor").getInt64("cursorId").getValue());
                TestCluster.shard("shard0")
                        .getDatabase(name)
                        .runCommand(doc("{killCursors: 'c', cursors: [NumberLong('%s')]}", killed.get(0)));
            }
        });

        assertThat(killed).hasSize(1);
        assertThat(told)
                .containsExactly(
                        "{\"_id\": \"a0\"} is on shard0 and shard1",
                        "{\"_id\": \"B9999\"} is on shard0 and shard1",
                        "10103");
    }

    @Test
    void aMoveAndKeyChangesInTheMiddleOfTheScanAreNoFault() {
        shard("");
        on("shard0", "c")
                .insertMany(IntStream.range(0, 5200)
                        .mapToObj(i -> doc("{_id: %s, k: 1}", i))
                        .toList());
        on("shard1", "c")
                .insertMany(IntStream.range(0, 50)
                        .mapToObj(i -> doc("{_id: %s, k: 11}", 20_000 + i))
                        .toList());
        on("shard2", "c").insertOne(doc("{_id: 30000, k: 21}"));

        // The scan has seen these on their old shards, and will see them on shard0 too.
        List<String> told = verifyWhile(() -> {
            move(10, "shard0");
            items.updateOne(doc("{_id: 30000, k: 21}"), doc("{$set: {k: 1}}"));
        });

        assertThat(told).containsExactly(String.valueOf(5251 + 51));
    }

    @Test
    void findsADuplicateThatMovesPastTheScan() {
        shard("");
        on("shard0", "c")
                .insertMany(IntStream.range(0, 5200)
                        .mapToObj(i -> doc("{_id: %s, k: 1}", i))
                        .toList());
        items.insertMany(docs("[{_id: 20000, k: 5}, {_id: 20000, k: 25}]"));

        // The scan has ended on shard1, and has yet to reach the document on shard0.
        List<String> told = verifyWhile(() -> move(5, "shard1"));

        assertThat(told).containsExactly("{\"_id\": 20000} is on shard1 and shard2", "5201");
    }

    @Test
    void raisesNoAlarmBesideMovesKeyChangesAndIndexBuilds() {
        shard("");
        items.insertMany(IntStream.range(0, 600)
                .mapToObj(i -> doc("{_id: %s, k: %s}", i, i % 30))
                .toList());
        CompletableFuture<Void> moves =
                runAsync(() -> List.of("shard0", "shard2", "shard1").forEach(to -> move(10, to)), THREADS);
        CompletableFuture<Void> writes = runAsync(
                () -> {
                    for (int round = 0; !moves.isDone(); round++) {
                        items.updateOne(
                                doc("{_id: 0, k: %s}", round % 2 * 25), doc("{$set: {k: %s}}", (round + 1) % 2 * 25));
                    }
                    items.createIndex(doc("{v: 1}"));
                },
                THREADS);
        try {
            do {
                Run run = verify();
                assertThat(run.status()).as("%s", run).isZero();
            } while (!writes.isDone());
        } finally {
            CompletableFuture.allOf(moves, writes).join();
        }
    }

    /** Runs the action when the first batch has been read, and gives the faults and then the count of documents. */
    private List<String> verifyWhile(Runnable action) {
        List<String> told = new ArrayList<>();
        Findings findings = new Findings() {
            private boolean acted;

            @Override
            public void expect(long documents) {}

            @Override
            public void read(String namespace, int documents) {
                if (!acted) {
                    acted = true;
                    action.run();
                }
            }

            @Override
            public void checked(String namespace, long documents) {
                told.add(String.valueOf(documents));
            }

            @Override
            public void fault(Kind kind, String text) {
                told.add(text.replace(name + ".c ", ""));
            }

            @Override
            public void gaveUp(String text) {
                told.add(text);
            }
        };
        try (MapStore store = new MapLocation(TestCluster.map()).open();
                Inspection inspection = new Inspection(store, new Security(() -> SecuritySettings.NONE))) {
            new Verifier(inspection, findings, Duration.ofSeconds(30)).run(List.of(Scope.ofDatabase(name)));
        }
        return told;
    }
}
