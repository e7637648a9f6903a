package io.shardgate.proxy.chaos;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import io.shardgate.proxy.WireClient;
import io.shardgate.proxy.dev.Mongod;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.proxy.dev.ReplicaSet;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.stream.Collectors;
import org.bson.BsonDocument;
import org.bson.Document;

/**
 * A private cluster to do harm to: two router processes over one file map, and three shards of which {@link #REPLICATED}
 * has three nodes. The servers take fail points.
 */
public final class CrashCluster implements AutoCloseable {
    public static final List<String> SHARDS = List.of("shard0", "shard1", "shard2");
    public static final String REPLICATED = "shard1";
    public static final Duration LIMIT = Duration.ofMinutes(1);

    /** Under {@link #shardCollection}, shard number n owns the keys from n times this on. */
    public static final int KEYS_PER_SHARD = 1_000_000;

    private final Map<String, ReplicaSet> sets = new ConcurrentHashMap<>();
    private final Map<String, MongoClient> direct = new ConcurrentHashMap<>();
    private final List<RouterProcess> routers = new CopyOnWriteArrayList<>();
    private final Map<RouterProcess, String> ids = new ConcurrentHashMap<>();
    private final Set<String> seen = ConcurrentHashMap.newKeySet();
    private final Thread atExit = new Thread(this::killAll);

    /** Keeps its data and logs in the directory. A failure leaves no process. */
    public CrashCluster(Path directory) {
        Runtime.getRuntime().addShutdownHook(atExit);
        try {
            startShards(directory);
            Map<String, String> uris = new TreeMap<>();
            sets.forEach((name, set) -> uris.put(name, set.uri()));
            uris.forEach((name, uri) -> direct.put(name, MongoClients.create(uri + "&heartbeatFrequencyMS=500")));
            for (int i = 0; i < 2; i++) {
                routers.add(
                        new RouterProcess(directory.resolve("router" + i), "file:" + directory.resolve("map"), uris));
            }
            startRouters();
        } catch (RuntimeException | AssertionError e) {
            close();
            throw e;
        }
    }

    private void startShards(Path directory) {
        Path mongod = MongodBinary.find(System.err::println);
        String[] arguments = {"--setParameter", "enableTestCommands=1"};
        CompletableFuture.allOf(SHARDS.stream()
                        .map(name -> CompletableFuture.runAsync(
                                () -> sets.put(
                                        name,
                                        ReplicaSet.start(
                                                mongod,
                                                name,
                                                directory.resolve(name),
                                                name.equals(REPLICATED) ? 3 : 1,
                                                arguments)),
                                task -> new Thread(task).start()))
                        .toArray(CompletableFuture<?>[]::new))
                .join();
    }

    public RouterProcess router(int number) {
        return routers.get(number);
    }

    public List<RouterProcess> routers() {
        return List.copyOf(routers);
    }

    /** Starts the routers that are down. */
    public void startRouters() {
        routers.stream().filter(router -> !router.isRunning()).forEach(this::start);
    }

    /** Starts a router, and learns its id from the lease that it takes. */
    public void start(RouterProcess router) {
        router.start();
        Set<String> fresh =
                await().atMost(LIMIT).pollDelay(Duration.ZERO).until(this::unknownLeases, found -> !found.isEmpty());
        assertThat(fresh).hasSize(1);
        seen.addAll(fresh);
        ids.put(router, fresh.iterator().next());
    }

    private Set<String> unknownLeases() {
        Set<String> holders = new HashSet<>();
        records("shard0", "fence", "{}")
                .forEach(fence -> holders.addAll(fence.getDocument("leases").keySet()));
        holders.removeAll(seen);
        return holders;
    }

    /** The id under which the router's latest run appears in the shards' records. */
    public String idOf(RouterProcess router) {
        return ids.get(router);
    }

    /** For a driver that uses both routers, and notices soon when one is back. */
    public String uri() {
        return routers.stream()
                .map(RouterProcess::host)
                .collect(Collectors.joining(",", "mongodb://", "/?heartbeatFrequencyMS=500&localThresholdMS=10000"));
    }

    public ReplicaSet replicaSet(String name) {
        return sets.get(name);
    }

    /** A direct connection to a shard, which follows its elections. */
    public MongoClient shard(String name) {
        return direct.get(name);
    }

    /** Shards an empty collection by the number in {@code k}. The database's home is the shard with three nodes. */
    public void shardCollection(String database, String collection) {
        String namespace = database + "." + collection;
        admin("{enableSharding: '%s', primaryShard: '%s'}", database, REPLICATED);
        admin("{shardCollection: '%s', key: {k: 1}}", namespace);
        admin("{moveRange: '%s', min: {k: {$minKey: 1}}, max: {k: %s}, toShard: 'shard0'}", namespace, KEYS_PER_SHARD);
        admin("{moveRange: '%s', min: {k: %s}, toShard: 'shard2'}", namespace, 2 * KEYS_PER_SHARD);
    }

    private void admin(String json, Object... arguments) {
        RouterProcess running =
                routers.stream().filter(RouterProcess::isRunning).findFirst().orElseThrow();
        try (WireClient client = new WireClient(running.address())) {
            BsonDocument reply = client.run("admin", json, arguments);
            assertThat(reply.getNumber("ok").intValue()).as("%s", reply).isOne();
        }
    }

    /** A collection's documents as the shards hold them. Fails if one is not on the owner of its key. */
    public List<Document> stored(String database, String collection) {
        List<Document> all = new ArrayList<>();
        for (String name : SHARDS) {
            List<Document> here = shard(name)
                    .getDatabase(database)
                    .getCollection(collection)
                    .find()
                    .into(new ArrayList<>());
            assertThat(here)
                    .as("%s on %s with another shard's key", collection, name)
                    .noneMatch(found ->
                            !SHARDS.get(found.getInteger("k") / KEYS_PER_SHARD).equals(name));
            all.addAll(here);
        }
        return all;
    }

    /** The routers' own records on a shard. */
    public List<BsonDocument> records(String shard, String collection, String filter, Object... arguments) {
        return shard(shard)
                .getDatabase("shardgate")
                .getCollection(collection, BsonDocument.class)
                .find(doc(filter, arguments))
                .into(new ArrayList<>());
    }

    /** Every intent and every open transaction, each behind its shard's name. */
    public List<String> unfinished() {
        List<BsonDocument> open = List.of(
                doc("{$currentOp: {allUsers: true, idleSessions: true}}"),
                doc("{$match: {'transaction.parameters.autocommit': false}}"),
                doc("{$project: {appName: 1, lsid: 1, transaction: 1}}"));
        List<String> found = new ArrayList<>();
        for (String name : SHARDS) {
            records(name, "intents", "{}").forEach(intent -> found.add(name + " intent " + intent));
            shard(name).getDatabase("admin").aggregate(open).forEach(each -> found.add(name + " open " + each));
        }
        return found;
    }

    public void assertCleanLogs() {
        for (RouterProcess router : routers) {
            assertThat(router.log()).doesNotContain("\tat ", " ERROR ", "Exception in thread");
        }
    }

    private void killAll() {
        routers.forEach(RouterProcess::kill);
        sets.values().forEach(set -> set.members().forEach(Mongod::kill));
    }

    @Override
    public void close() {
        direct.values().forEach(MongoClient::close);
        killAll();
        Runtime.getRuntime().removeShutdownHook(atExit);
    }
}
