package io.shardgate.proxy.admin;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.TestCluster.SHARDS;
import static io.shardgate.proxy.TestCluster.shard;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.mongodb.MongoException;
import com.mongodb.MongoWriteException;
import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoCursor;
import com.mongodb.client.model.InsertOneOptions;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Valve;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;
import org.bson.BsonDocument;
import org.bson.BsonInt32;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

/** Changes that pass a router by, with its commands held at chosen points on their way. */
class GuardsIT {
    private static final int FAILED_VALIDATION = 121;
    private static final int CONFLICT = 117;

    private final Db db = Db.fresh();
    private final Valve valve = new Valve();
    private final TestRouter stalled = new TestRouter(TestCluster.map(), Map.of(), valve);

    @AfterEach
    void leaveNoGuard() {
        valve.open();
        stalled.close();
        awaitNoGuards();
    }

    @Test
    void aGuardAdmitsExactlyTheKeysThatItsShardOwns() {
        List<String> values = List.of(
                "{$minKey: 1}",
                "null",
                "NaN",
                "-1",
                "2",
                "2.5",
                "NumberLong(3)",
                "NumberDecimal('3.0')",
                "'B'",
                "'a'",
                "'$x'",
                "{x: 1}",
                "BinData(0, 'AQ==')",
                "ObjectId('0102030405060708090a0b0c')",
                "true",
                "{$date: 0}",
                "{$maxKey: 1}");
        List<String> documents = new ArrayList<>(List.of("{}", "{a: 1}", "{c: 'm'}"));
        values.forEach(value ->
                List.of("1", "'m'").forEach(second -> documents.add("{a: {b: " + value + "}, c: " + second + "}")));
        stall();
        db.admin("{shardCollection: '@.ranged', key: {'a.b': 1, c: 1}}");
        List<String> bounds =
                List.of("null, c: 'a'", "2, c: 1", "3, c: 'm'", "'$x', c: {$minKey: 1}", "'a', c: 2", "true, c: 1");
        for (int i = 0; i < bounds.size(); i++) {
            db.admin("{moveRange: '@.ranged', min: {'a.b': %s}, toShard: '%s'}", bounds.get(i), SHARDS.get(i % 3));
        }
        db.admin("{shardCollection: '@.hashed', key: {'a.b': 'hashed', c: 1}}");

        for (String collection : List.of("ranged", "hashed")) {
            for (int id = 0; id < documents.size(); id++) {
                BsonDocument document = doc("%s", documents.get(id)).append("_id", new BsonInt32(id));
                db.on(db.via().client(), collection).insertOne(document);
                for (String each : SHARDS) {
                    boolean owns = db.stored(shard(each), collection).contains(document);
                    assertThat(insertDirectly(each, collection, document.clone().append("_id", new BsonInt32(-1 - id))))
                            .as("%s in %s on %s", document, collection, each)
                            .isEqualTo(owns ? 0 : FAILED_VALIDATION);
                }
            }
            assertThat(SHARDS)
                    .allSatisfy(each -> assertThat(insertDirectly(each, collection, doc("{a: [{b: 1}]}")))
                            .isNotZero());
        }
    }

    @Test
    void clientsSeeOnlyTheirOwnRules() {
        db.ok("{create: 'strict', validator: {n: {$gt: 0}, $expr: {$lt: ['$n', 9]}}}");
        db.ok("{create: 'warn', validator: {n: {$gt: 0}}, validationAction: 'warn', validationLevel: 'moderate'}");
        db.ok("{create: 'off', validator: {n: {$gt: 0}}, validationLevel: 'off'}");
        db.ok("{create: 'french', collation: {locale: 'fr'}}");
        List<String> names = List.of("strict", "warn", "off", "french");
        names.forEach(name -> db.admin("{shardCollection: '@.%s', key: {k: 1}, collation: {locale: 'simple'}}", name));
        List<BsonDocument> listed = db.batch("{listCollections: 1}");
        try (MongoCursor<BsonDocument> events = db.via()
                .client()
                .getDatabase(db.name())
                .watch()
                .showExpandedEvents(true)
                .withDocumentClass(BsonDocument.class)
                .cursor()) {
            stall();
            names.forEach(name -> db.admin("{moveRange: '@.%s', min: {k: 10}, toShard: 'shard0'}", name));

            assertThat(db.batch("{listCollections: 1}")).containsExactlyInAnyOrderElementsOf(listed);
            assertThat(Db.strings(
                            db.batch("{listCollections: 1, filter: {'options.validator': {$exists: false}}}"), "name"))
                    .containsExactly("french");
            db.refuses(FAILED_VALIDATION, "{insert: 'strict', documents: [{k: 1, n: 0}]}");
            db.refuses(FAILED_VALIDATION, "{insert: 'strict', documents: [{k: 1, n: 9}]}");
            db.refuses(CONFLICT, "{collMod: 'strict', validator: {}}");
            db.adminRefuses(CONFLICT, "{moveRange: '@.french', min: {k: 'e'}, toShard: 'shard2'}");
            assertThat(names)
                    .allSatisfy(name -> assertThat(insertDirectly("shard1", name, doc("{k: 10, n: 1}")))
                            .isEqualTo(FAILED_VALIDATION));
            db.admin("{moveChunk: '@.warn', find: {k: 10}, to: 'shard1'}");
            db.ok("{insert: 'warn', documents: [{k: 10, n: 0}]}");
            db.ok("{insert: 'off', documents: [{k: 1, n: 0}]}");
            db.ok("{insert: 'strict', documents: [{k: 1, n: 0}], bypassDocumentValidation: true}");

            valve.open();
            awaitNoGuards();
            assertThat(db.commonDefinition("warn").getDocument("options"))
                    .containsAllEntriesOf(
                            doc("{validator: {n: {$gt: 0}}, validationAction: 'warn', validationLevel: 'moderate'}"));
            db.ok("{collMod: 'strict', validator: {n: 0}}");
            db.ok("{insert: 'strict', documents: [{k: 1, n: 0}]}");
            assertThat(Db.strings(Stream.generate(events::next).limit(5).toList(), "operationType"))
                    .containsExactly("insert", "insert", "insert", "modify", "insert");
        }
    }

    @Test
    void aWriteThatLandsJustBeforeTheGuardMovesWithItsRange() {
        Db other = spread("c");
        Valve.Rule late = valve.hold((shard, command) -> command.name().equals("insert"));
        CompletableFuture<BsonDocument> write =
                Background.start(() -> other.run("{insert: 'c', documents: [{_id: 1}, {_id: 11}], ordered: false}"));
        late.awaitCaught(2);
        stall();
        Valve step = new Valve();
        try (TestRouter mover = new TestRouter(TestCluster.map(), Map.of(), step)) {
            step.hold((shard, command) -> command.name().equals("collMod"));
            CompletableFuture<BsonDocument> move = Background.start(() -> db.through(mover)
                    .runOnAdmin("{moveChunk: '@.c', find: {_id: 1}, to: 'shard0', waitForDelete: true}"));
            step.awaitHeld();
            late.open();
            await().until(() -> !db.stored(shard("shard1"), "c").isEmpty());
            step.open();
            Db.assertOk(move.join());
        }

        db.ok("{insert: 'c', documents: [{_id: 2}]}");
        assertThat(db.stored(shard("shard0"), "c")).isEqualTo(docs("[{_id: 1}, {_id: 2}]"));
        assertThat(db.stored(shard("shard1"), "c")).isEmpty();
        assertThat(insertDirectly("shard1", "c", doc("{_id: 3}"))).isEqualTo(FAILED_VALIDATION);
        valve.open();
        write.join();
    }

    @Test
    void theGuardsOfAMoveThatDiedArePutBack() {
        spread("c");
        stall();
        Valve step = new Valve();
        try (TestRouter mover = new TestRouter(TestCluster.map(), Map.of(), step)) {
            step.holdEverythingFrom((shard, command) -> command.name().equals("collMod") && shard.equals("shard0"));
            Background.start(() -> db.through(mover).runOnAdmin("{moveChunk: '@.c', find: {_id: 1}, to: 'shard0'}"));
            step.awaitHeld();
            assertThat(insertDirectly("shard1", "c", doc("{_id: 1}"))).isEqualTo(FAILED_VALIDATION);
        }

        db.ok("{insert: 'c', documents: [{_id: 1}]}");
        assertThat(db.stored(shard("shard1"), "c")).isEqualTo(docs("[{_id: 1}]"));
        step.open();
    }

    @Test
    void whatNoGuardCouldStopIsNotPassedBy() {
        Db other = spread("c");
        spread("free");
        Db doomed = Db.fresh();
        doomed.admin("{shardCollection: '@.c', key: {_id: 'hashed'}}");
        Valve.Rule late =
                valve.hold((shard, command) -> Set.of("insert", "dropDatabase").contains(command.name()));
        CompletableFuture<BsonDocument> write = Background.start(
                () -> other.run("{insert: 'c', documents: [{_id: 1}], bypassDocumentValidation: true}"));
        CompletableFuture<BsonDocument> drop =
                Background.start(() -> doomed.through(stalled).run("{dropDatabase: 1}"));
        late.awaitCaught(2);
        stall();

        db.adminRefuses(CONFLICT, "{moveChunk: '@.c', find: {_id: 1}, to: 'shard0'}");
        db.admin("{moveChunk: '@.free', find: {_id: 1}, to: 'shard0'}");
        other.refuses(50, "{insert: 'plain', documents: [{}], maxTimeMS: 100}");
        doomed.refuses(262, "{insert: 'c', documents: [{_id: 'early'}], maxTimeMS: 2000}");

        valve.open();
        CompletableFuture.allOf(write, drop).join();
        doomed.ok("{insert: 'c', documents: [{_id: 'new'}]}");
        assertThat(doomed.batch("{find: 'c'}")).isEqualTo(docs("[{_id: 'new'}]"));
        assertThat(db.batch("{find: 'c', filter: {_id: 1}}")).hasSize(1);
    }

    @Test
    void aRangeDoesNotMoveIntoTheWayOfALateIncrement() {
        Db other = spread("counted");
        spread("set");
        List.of("counted", "set").forEach(name -> db.ok("{insert: '%s', documents: [{_id: 1, n: 0}]}", name));
        Valve.Rule late = valve.hold((shard, command) -> shard.equals("shard2")
                && command.name().equals("update")
                && command.database().equals(db.name()));
        String update = "{update: '%s', updates: [{q: {}, u: {%s: {n: 1}}, multi: true}]}";
        CompletableFuture<?> writes = CompletableFuture.allOf(
                Background.start(() -> other.run(update, "counted", "$inc")),
                Background.start(() -> other.run(update, "set", "$set")));
        late.awaitCaught(2);
        List<BsonDocument> once = docs("[{_id: 1, n: 1}]");
        await().until(() -> db.stored(shard("shard1"), "counted").equals(once)
                && db.stored(shard("shard1"), "set").equals(once));
        stall();

        db.adminRefuses(CONFLICT, "{moveChunk: '@.counted', find: {_id: 1}, to: 'shard2'}");
        db.admin("{moveChunk: '@.set', find: {_id: 1}, to: 'shard2', waitForDelete: true}");
        valve.open();
        writes.join();
        awaitNoGuards();
        db.admin("{moveChunk: '@.counted', find: {_id: 1}, to: 'shard2', waitForDelete: true}");
        assertThat(db.batch("{find: 'counted'}")).isEqualTo(once);
        assertThat(db.batch("{find: 'set'}")).isEqualTo(once);
    }

    @Test
    void aTransactionThatBypassesValidationCannotCommitLate() {
        spread("c");
        spread("d");
        try (ClientSession written = stalled.client().startSession();
                ClientSession unwritten = stalled.client().startSession()) {
            InsertOneOptions bypass = new InsertOneOptions().bypassDocumentValidation(true);
            written.startTransaction();
            db.on(stalled.client(), "c").insertOne(written, doc("{_id: 1}"), bypass);
            Valve.Rule late = valve.hold(
                    (shard, command) -> Set.of("insert", "commitTransaction").contains(command.name()));
            CompletableFuture<?> commit = Background.start(() -> {
                written.commitTransaction();
                return true;
            });
            CompletableFuture<?> write = Background.start(() -> {
                unwritten.startTransaction();
                db.on(stalled.client(), "d").insertOne(unwritten, doc("{_id: 1}"), bypass);
                unwritten.commitTransaction();
                return true;
            });
            late.awaitCaught(2);
            stall();
            db.admin("{moveChunk: '@.c', find: {_id: 1}, to: 'shard0'}");
            db.admin("{moveChunk: '@.d', find: {_id: 1}, to: 'shard0'}");
            valve.open();

            assertThatThrownBy(commit::join).hasCauseInstanceOf(MongoException.class);
            assertThatThrownBy(write::join).hasCauseInstanceOf(MongoException.class);
        }
        assertThat(List.of("c", "d"))
                .allSatisfy(name -> assertThat(db.stored(shard("shard1"), name)).isEmpty());
    }

    /** Shards a collection so that shard1 owns the ids below 10, and gives its database through the router that stalls. */
    private Db spread(String collection) {
        db.admin("{shardCollection: '@.%s', key: {_id: 1}}", collection);
        db.admin("{moveRange: '@.%s', min: {_id: 10}, toShard: 'shard2'}", collection);
        return db.through(stalled);
    }

    /** Returns once this very router has lapsed on every shard; the lapse of an earlier test's may still be listed. */
    private void stall() {
        valve.holdEverything();
        await().atMost(Duration.ofMinutes(1))
                .until(() -> SHARDS.stream()
                        .map(each -> db.sibling("shardgate")
                                .stored(shard(each), "fence")
                                .get(0)
                                .getDocument("lapsed", new BsonDocument()))
                        .allMatch(lapses -> stalled.idAmong(lapses).isPresent()));
    }

    private int insertDirectly(String shard, String collection, BsonDocument document) {
        try {
            db.on(shard(shard), collection).insertOne(document);
            return 0;
        } catch (MongoWriteException e) {
            return e.getCode();
        }
    }

    private static void awaitNoGuards() {
        await().atMost(Duration.ofMinutes(1))
                .until(
                        TestCluster::storedMap,
                        map -> map.guards().isEmpty() && map.changes().isEmpty());
    }
}
