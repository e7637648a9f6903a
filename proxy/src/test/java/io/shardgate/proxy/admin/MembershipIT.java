package io.shardgate.proxy.admin;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.StartupException;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Valve;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.fence.FenceRecord;
import io.shardgate.shardmap.FileMapStore;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.ShardMap;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicBoolean;
import org.bson.BsonDocument;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Shards joining a map, and maps that do not fit their shards. Each test starts from two blank replica sets. */
class MembershipIT {
    private static DevCluster sets;
    private static MongoClient first;
    private static MongoClient second;

    private final List<TestRouter> routers = new CopyOnWriteArrayList<>();

    @TempDir
    Path directory;

    @BeforeAll
    static void startSets() {
        sets = DevCluster.start(MongodBinary.find(System.err::println), null, 2);
        first = MongoClients.create(uri(0));
        second = MongoClients.create(uri(1));
    }

    @AfterAll
    static void stopSets() {
        first.close();
        second.close();
        sets.close();
    }

    @AfterEach
    void blankTheSets() {
        stopRouters();
        for (MongoClient set : List.of(first, second)) {
            set.listDatabaseNames().into(new ArrayList<>()).stream()
                    .filter(name -> !Set.of("admin", "config", "local").contains(name))
                    .forEach(name -> set.getDatabase(name).drop());
        }
    }

    @Test
    void routersStartWithoutShardsAndTakeBothFormsOfAddress() {
        Db db = start("map", Map.of());
        Db other = start("map", Map.of());
        db.refuses(70, "{insert: 'c', documents: [{}]}");
        assertThat(db.admin("{listShards: 1}").getArray("shards")).isEmpty();
        db.on(first, "c").insertOne(doc("{_id: 1}"));
        db.sibling("brought").on(second, "c").insertOne(doc("{_id: 2}"));

        for (int repeat = 0; repeat < 2; repeat++) {
            assertThat(db.admin("{addShard: 'shard0/%s'}", host(0))
                            .getString("shardAdded")
                            .getValue())
                    .isEqualTo("shard0");
            assertThat(other.batch("{find: 'c'}")).containsExactly(doc("{_id: 1}"));
            db.admin("{addShard: '%s', name: 'b'}", uri(1));
            assertThat(other.sibling("brought").batch("{find: 'c'}")).containsExactly(doc("{_id: 2}"));
        }
        assertThat(Db.documents(other.admin("{listShards: 1}"), "shards"))
                .isEqualTo(docs(
                        "[{_id: 'shard0', host: 'shard0/%s', state: 1}, {_id: 'b', host: 'shard1/%s', state: 1}]",
                        host(0), host(1)));
    }

    @Test
    void aNewShardGetsEveryShardedCollectionAsItIsDefined() {
        Db db = start("map", Map.of("a", uri(0)));
        db.ok("{create: 'c', collation: {locale: 'fr'}, validator: {k: {$exists: true}}}");
        db.admin("{shardCollection: '@.c', key: {k: 1}, unique: true, collation: {locale: 'simple'}}");
        db.ok(
                "{createIndexes: 'c', indexes: [{key: {s: -1}, name: 's', sparse: true}, {key: {g: '2dsphere'}, name: 'g'}, {key: {'$**': 1}, name: 'w'}]}");
        db.ok("{insert: 'plain', documents: [{}]}");
        db.admin("{addShard: '%s', name: 'b'}", host(1));

        assertThat(db.definitions(second)).isEqualTo(Map.of("c", db.definition(first, "c")));
        db.admin("{moveRange: '@.c', min: {k: 5}, toShard: 'b'}");
        db.ok("{insert: 'c', documents: [{_id: 1, k: 5}]}");
        assertThat(db.stored(second, "c")).containsExactly(doc("{_id: 1, k: 5}"));
    }

    @Test
    void refusesWhatCannotBeAShardAndLeavesItUnmarked() {
        Db db = start("map", Map.of("a", uri(0)));
        db.ok("{create: 'c'}");
        db.adminRefuses(20, "{addShard: '%s', name: 'again'}", uri(0));
        db.adminRefuses(20, "{addShard: '%s', name: 'a'}", uri(1));
        db.adminRefuses(2, "{addShard: '%s', name: 'a b'}", uri(1));
        db.adminRefuses(9, "{addShard: 'http://%s'}", host(1));
        db.adminRefuses(14, "{addShard: 1}");
        db.adminRefuses(96, "{addShard: '127.0.0.1:%s'}", db.via().address().getPort());
        db.adminRefuses(96, "{addShard: 'wrongName/%s'}", host(1));
        Map.of("db", 96, "DB", 13297, "shardgate", 96).forEach((database, code) -> {
            second.getDatabase(database).createCollection("own");
            db.adminRefuses(code, "{addShard: '%s'}", uri(1));
            assertThat(db.sibling("shardgate").stored(second, "fence")).isEmpty();
            second.getDatabase(database).drop();
        });
        start("another", Map.of("b", uri(1)));
        db.adminRefuses(20, "{addShard: '%s'}", uri(1));
        assertThat(db.admin("{listShards: 1}").getArray("shards")).hasSize(1);
    }

    @Test
    void routersMayRegisterTheSameShardsAtOnce() {
        // This one has found the first set unmarked by the time that the others mark and use it.
        Valve valve = new Valve();
        valve.hold((shard, command) -> command.name().equals("listCollections"));
        CompletableFuture<Boolean> late =
                Background.start(() -> routers.add(new TestRouter(map("map"), sets.shards(), valve)));
        valve.awaitHeld();
        CompletableFuture<Db> rival = Background.start(() -> start("map", sets.shards()));
        start("map", sets.shards()).ok("{insert: 'c', documents: [{_id: 1}]}");
        rival.join();
        valve.open();
        late.join();
        assertThat(routers).hasSize(3).allSatisfy(each -> {
            Db db = new Db(each, "db");
            assertThat(Db.strings(db.config("{find: 'shards'}"), "_id")).containsExactly("shard0", "shard1");
            assertThat(db.batch("{find: 'c'}")).hasSize(1);
        });
    }

    @Test
    void refusesALostAWrongOrAnOlderMap() throws IOException {
        Db db = start("map", Map.of("a", uri(0)));
        Path file = directory.resolve("map/map.json");
        String older = Files.readString(file);
        db.ok("{insert: 'c', documents: [{_id: 1}]}");
        String newest = Files.readString(file);
        String id = Db.strings(db.config("{find: 'version'}"), "mapId").get(0);
        stopRouters();

        assertRefused("lost", "start the router with that map");
        Files.writeString(file, newest.replace(id, UUID.randomUUID().toString()));
        assertRefused("map", "is not marked as that shard of this map");
        Files.writeString(file, older);
        assertRefused("map", "restore the newer one");
        Files.writeString(file, newest.substring(0, newest.length() / 2));
        assertRefused("map", "map.json");
        Files.writeString(file, newest);
        assertThat(start("map", Map.of()).batch("{find: 'c'}")).hasSize(1);
    }

    @ParameterizedTest
    @ValueSource(booleans = {true, false})
    void refusesAMapFromTheMiddleOfTheLastChange(boolean succeeds) throws IOException {
        Valve valve = new Valve();
        routers.add(new TestRouter(map("map"), new TreeMap<>(Map.of("a", uri(0), "b", uri(1))), valve));
        Db db = new Db(routers.get(0), "db");
        db.admin("{enableSharding: '@', primaryShard: 'a'}");
        db.ok(succeeds ? "{create: 'c'}" : "{create: 'c', capped: true, size: 4096}");
        Path file = directory.resolve("map/map.json");

        // Shard b falls silent once the pause has raised its floor, which must not hold up the end.
        AtomicBoolean bound = new AtomicBoolean();
        Valve.Rule silence = valve.hold(
                (shard, command) -> shard.equals("b") && isOnFence("update", command) && bound.getAndSet(true));
        Valve.Rule middle = valve.hold((shard, command) -> shard.equals("a") && isOnFence("find", command));
        CompletableFuture<BsonDocument> change =
                Background.start(() -> db.runOnAdmin("{shardCollection: '@.c', key: {_id: 1}}"));
        await().until(() -> !stored().changes().isEmpty());
        String paused = Files.readString(file);
        middle.open();

        assertThat(Db.code(change.join()) == 0).isEqualTo(succeeds);
        silence.awaitCaught(1);
        String newest = Files.readString(file);
        await().until(() -> floorOf(first) == stored().version());
        valve.open();
        stopRouters();

        Files.writeString(file, paused);
        assertRefused("map", "restore the newer one");
        Files.writeString(file, newest);
        assertThat(start("map", Map.of()).chunks("c")).hasSize(succeeds ? 1 : 0);
    }

    @Test
    void refusesANewerFenceRecordAndLeavesItAlone() {
        Db records = start("map", Map.of("a", uri(0))).sibling("shardgate");
        stopRouters();
        records.on(first, "fence").updateOne(doc("{}"), doc("{$set: {format: 2}}"));
        List<BsonDocument> before = records.stored(first, "fence");
        assertRefused("map", "format 2");
        assertThat(records.stored(first, "fence")).isEqualTo(before);
    }

    @Test
    void trafficGoesOnWhileTheMapFileIsDamaged() throws IOException {
        Db db = start("map", sets.shards());
        db.admin("{shardCollection: '@.c', key: {_id: 'hashed'}}");
        Path file = directory.resolve("map/map.json");
        String intact = Files.readString(file);
        Files.delete(file);
        Files.writeString(file, "{\"format\":");

        db.adminRefuses(96, "{split: '@.c', middle: {_id: 5}}");
        db.sibling("unborn").refuses(96, "{insert: 'c', documents: [{}]}");
        db.ok("{insert: 'c', documents: [{_id: 1}, {_id: 2}, {_id: 3}, {_id: 4}]}");
        assertThat(db.batch("{find: 'c'}")).hasSize(4);
        assertThat(db.chunks("c")).hasSize(2);

        Files.writeString(file, intact);
        db.admin("{split: '@.c', middle: {_id: 5}}");
        db.sibling("unborn").ok("{insert: 'c', documents: [{}]}");
    }

    private static boolean isOnFence(String name, Command command) {
        return command.name().equals(name) && command.subject().asString().equals(FenceRecord.COLLECTION);
    }

    private static long floorOf(MongoClient set) {
        return set.getDatabase("shardgate")
                .getCollection(FenceRecord.COLLECTION)
                .find()
                .first()
                .getLong("minVersion");
    }

    private ShardMap stored() {
        try (MapStore store = new FileMapStore(directory.resolve("map"))) {
            return store.load();
        }
    }

    private void assertRefused(String map, String reason) {
        assertThatThrownBy(() -> start(map, Map.of("a", uri(0))))
                .isInstanceOf(StartupException.class)
                .message()
                .contains(reason)
                .hasLineCount(1);
    }

    private Db start(String map, Map<String, String> shards) {
        TestRouter started = new TestRouter(map(map), shards);
        routers.add(started);
        return new Db(started, "db");
    }

    private void stopRouters() {
        routers.forEach(TestRouter::close);
        routers.clear();
    }

    private String map(String name) {
        return "file:" + directory.resolve(name);
    }

    private static String uri(int set) {
        return sets.replicaSets().get(set).uri();
    }

    private static String host(int set) {
        return sets.replicaSets().get(set).members().get(0).address();
    }
}
