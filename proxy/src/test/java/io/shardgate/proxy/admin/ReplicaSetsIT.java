package io.shardgate.proxy.admin;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.mongodb.MongoException;
import com.mongodb.MongoWriteConcernException;
import com.mongodb.ReadConcern;
import com.mongodb.TransactionOptions;
import com.mongodb.WriteConcern;
import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.Reconfig;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Valve;
import io.shardgate.proxy.dev.Mongod;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.proxy.dev.ReplicaSet;
import io.shardgate.routing.command.ErrorCode;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.function.BooleanSupplier;
import java.util.function.Consumer;
import org.bson.BsonDocument;
import org.bson.Document;
import org.bson.conversions.Bson;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** What addShard makes of a set, and how routers follow one. */
class ReplicaSetsIT {
    private static final Path MONGOD = MongodBinary.find(System.err::println);
    private static final Duration LIMIT = Duration.ofMinutes(1);

    private final Valve valve = new Valve();

    @TempDir
    Path directory;

    @Test
    void addShardNamesWhatItRefuses() {
        try (Mongod standalone = new Mongod(MONGOD, directory.resolve("standalone"), List.of());
                ReplicaSet config = ReplicaSet.start(MONGOD, "config", directory.resolve("config"), 1, "--configsvr");
                TestRouter router = new TestRouter(map(), Map.of(), valve)) {
            standalone.start();
            Db db = new Db(router, "db");
            assertRefused(db, standalone.address(), "standalone");
            assertRefused(db, config.uri(), "config server");
            assertRefused(db, "127.0.0.1:" + router.address().getPort(), "router's");
            valve.answer(
                    (shard, command) -> command.name().equals("isMaster"),
                    doc("{ok: 1, setName: 'old', maxWireVersion: 13}"));
            assertRefused(db, standalone.address(), "too old");
            assertThat(db.admin("{listShards: 1}").getArray("shards")).isEmpty();
        }
    }

    @Test
    void addShardWarnsOfWeakSettingsAndNamesClashes() {
        try (ReplicaSet a = start("a", 1);
                ReplicaSet b = start("b", 1);
                MongoClient onB = MongoClients.create(b.uri());
                TestRouter router = new TestRouter(map(), Map.of(), valve)) {
            Db db = new Db(router, "db");
            assertThat(warnings(db, a)).singleElement().asString().contains("one data node");
            assertRefused(db, a.uri() + "', name: 'again", "already the shard a");
            db.ok("{create: 'c'}");
            onB.getDatabase("db").createCollection("own");
            assertRefused(db, b.uri(), "the database db, which the cluster has on shard a");
            onB.getDatabase("db").drop();

            Reconfig.apply(b, config -> config.put("writeConcernMajorityJournalDefault", false));
            assertThat(warnings(db, b)).hasSize(2).first().asString().contains("writeConcernMajorityJournalDefault");
            valve.answer(
                    (shard, command) -> command.name().equals("replSetGetConfig"),
                    ErrorCode.UNAUTHORIZED.reply("no").toBson());
            assertThat(warnings(db, b)).singleElement().asString().contains("not checked", "Unauthorized");
        }
    }

    @Test
    void aRouterFindsASetWhoseMembersWereAllReplaced() {
        try (ReplicaSet set = start("a", 1);
                Mongod heir =
                        new Mongod(MONGOD, directory.resolve("heir"), List.of("--replSet", "a", "--oplogSize", "256"));
                TestRouter running = new TestRouter(map(), Map.of("a", set.uri()))) {
            Db db = new Db(running, "db");
            db.ok("{insert: 'c', documents: [{_id: 1}]}");
            heir.start();
            reconfigure(
                    set,
                    config -> config.getList("members", Document.class)
                            .add(new Document("_id", 1).append("host", heir.address())));
            Mongod founder = set.members().get(0);
            // An attempt to step down blocks writes, and with them the reconfiguration that gives the heir its vote.
            await().atMost(LIMIT)
                    .until(() -> admin(founder, doc("{replSetGetStatus: 1}")).getInteger("votingMembersCount") == 2);
            repeatUntil(
                    () -> admin(founder, doc("{replSetStepDown: 60, secondaryCatchUpPeriodSecs: 10}")),
                    () -> admin(heir, doc("{hello: 1}")).getBoolean("isWritablePrimary"));
            repeatUntil(
                    () -> reconfigure(
                            heir,
                            config -> config.getList("members", Document.class)
                                    .removeIf(member -> member.get("host").equals(founder.address()))),
                    () -> admin(heir, doc("{hello: 1}")).get("hosts").equals(List.of(heir.address())));
            founder.kill();

            await().atMost(LIMIT)
                    .until(() ->
                            Db.strings(db.config("{find: 'shards'}"), "host").equals(List.of("a/" + heir.address())));
            db.ok("{insert: 'c', documents: [{_id: 2}]}");
            try (TestRouter restarted = new TestRouter(map(), Map.of("a", set.uri()))) {
                assertThat(db.through(restarted).batch("{find: 'c'}")).hasSize(2);
            }
        }
    }

    @Test
    void customModesPassThroughAndADropOutlastsAFailover() {
        try (ReplicaSet a = start("a", 1);
                ReplicaSet b = start("b", 3);
                MongoClient onB = MongoClients.create(b.uri());
                TestRouter router = new TestRouter(map(), new TreeMap<>(Map.of("a", a.uri(), "b", b.uri())), valve)) {
            for (ReplicaSet set : List.of(a, b)) {
                Reconfig.apply(set, config -> {
                    config.getList("members", Document.class)
                            .forEach(member -> member.put("tags", new Document("rack", "r" + member.get("_id"))));
                    config.get("settings", Document.class)
                            .put(
                                    "getLastErrorModes",
                                    new Document(
                                            "racks",
                                            new Document("rack", set.members().size())));
                });
            }
            Db db = new Db(router, "db");
            db.admin("{enableSharding: '@', primaryShard: 'a'}");
            db.admin("{shardCollection: '@.c', key: {k: 1}}");
            db.admin("{moveRange: '@.c', min: {k: 10}, toShard: 'b'}");
            assertThat(writes(db, router, 0)).allSatisfy(write -> write.accept(new WriteConcern("racks")));

            Valve.Rule step = valve.hold((shard, command) -> command.name().equals("drop") && shard.equals("b"));
            db.admin("{shardCollection: '@.doomed', key: {_id: 'hashed'}}");
            CompletableFuture<BsonDocument> drop = Background.start(() -> db.run("{drop: 'doomed'}"));
            step.awaitCaught(1);
            b.primary().kill();
            step.open();
            drop.join();
            await().atMost(LIMIT)
                    .until(() -> db.config("{find: 'collections', filter: {_id: '@.doomed'}}")
                            .isEmpty());
            assertThat(db.definitions(onB)).containsOnlyKeys("c");

            // With a rack down only the mode itself can fail these.
            WriteConcern racks = new WriteConcern("racks").withWTimeout(100, TimeUnit.MILLISECONDS);
            assertThat(writes(db, router, 100))
                    .allSatisfy(write -> assertThatThrownBy(() -> write.accept(racks))
                            .isInstanceOf(MongoWriteConcernException.class));
        }
    }

    @Test
    void aSilentShardHoldsUpOnlyWhatNeedsIt() {
        Db db = Db.fresh();
        db.admin("{shardCollection: '@.c', key: {k: 1}}");
        db.admin("{moveRange: '@.c', min: {k: 10}, toShard: 'shard2'}");
        try (TestRouter router = new TestRouter(TestCluster.map(), Map.of(), valve);
                ClientSession session = router.client().startSession()) {
            Db cutOff = db.through(router);
            valve.hold((shard, command) -> shard.equals("shard2"));

            session.startTransaction(TransactionOptions.builder()
                    .readConcern(ReadConcern.SNAPSHOT)
                    .build());
            db.on(router.client(), "c").insertOne(session, doc("{k: 1}"));
            session.commitTransaction();
            assertThat(cutOff.batch("{find: 'c', filter: {k: 1}, readConcern: {level: 'snapshot'}}"))
                    .hasSize(1);
            cutOff.sibling(TestCluster.uniqueName("born")).ok("{insert: 'c', documents: [{}]}");
            cutOff.ok("{createIndexes: 'plain', indexes: [{key: {n: 1}, name: 'n'}]}");
            assertThat(router.get("/health/ready").statusCode()).isEqualTo(200);
            valve.open();
        }
    }

    /** A relayed write, one without the key, a key change and a commit across shards. Each ends on shard b. */
    private static List<Consumer<WriteConcern>> writes(Db db, TestRouter router, int id) {
        MongoCollection<BsonDocument> c = db.on(router.client(), "c");
        c.insertOne(doc("{_id: %s, k: 1}", id + 1));
        return List.of(
                concern -> c.withWriteConcern(concern).insertOne(doc("{_id: %s, k: 11, n: %s}", id, id)),
                concern -> c.withWriteConcern(concern).updateOne(doc("{n: %s}", id), doc("{$inc: {count: 1}}")),
                concern ->
                        c.withWriteConcern(concern).updateOne(doc("{_id: %s, k: 1}", id + 1), doc("{$set: {k: 12}}")),
                concern -> {
                    try (ClientSession session = router.client().startSession()) {
                        session.startTransaction(TransactionOptions.builder()
                                .writeConcern(concern)
                                .build());
                        c.insertMany(session, docs("[{k: 2}, {k: 13}]"));
                        session.commitTransaction();
                    }
                });
    }

    private static void assertRefused(Db db, String address, String cause) {
        assertThat(db.runOnAdmin("{addShard: '%s'}", address)
                        .getString("errmsg")
                        .getValue())
                .contains(cause);
    }

    private static List<String> warnings(Db db, ReplicaSet set) {
        return Doc.from(db.admin("{addShard: '%s'}", set.uri())).strings("warnings");
    }

    /** An action on a set may take effect and still report an error, so only the state tells. */
    private static void repeatUntil(Runnable action, BooleanSupplier state) {
        await().atMost(LIMIT).ignoreExceptionsInstanceOf(MongoException.class).until(() -> {
            if (state.getAsBoolean()) {
                return true;
            }
            action.run();
            return false;
        });
    }

    private static void reconfigure(ReplicaSet set, Consumer<Document> edit) {
        await().atMost(LIMIT)
                .ignoreExceptionsInstanceOf(MongoException.class)
                .until(() -> reconfigure(set.primary(), edit));
    }

    private static boolean reconfigure(Mongod primary, Consumer<Document> edit) {
        Document config = admin(primary, doc("{replSetGetConfig: 1}")).get("config", Document.class);
        edit.accept(config);
        config.put("version", config.getInteger("version") + 1);
        return admin(primary, new Document("replSetReconfig", config)).containsKey("ok");
    }

    private static Document admin(Mongod member, Bson command) {
        try (MongoClient client = MongoClients.create(member.uri())) {
            return client.getDatabase("admin").runCommand(command);
        }
    }

    private ReplicaSet start(String name, int nodes) {
        return ReplicaSet.start(MONGOD, name, directory.resolve(name), nodes);
    }

    private String map() {
        return "file:" + directory.resolve("map");
    }
}
