package io.shardgate.proxy;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.ShardMap;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicInteger;
import org.bson.BsonDocument;

/**
 * What the integration tests share: three one-node shards, two routers over them, and one plain replica set that says
 * what the right answer is. Tests keep apart by using databases of their own.
 */
public final class TestCluster {
    public static final List<String> SHARDS = List.of("shard0", "shard1", "shard2");

    private static final AtomicInteger NAMES = new AtomicInteger();
    private static final Path MONGOD = MongodBinary.find(System.err::println);

    private static final TestUsers USERS = new TestUsers(Path.of("target"));

    /** The fourth set is the oracle. */
    private static final DevCluster SETS = DevCluster.start(
            MONGOD, null, 4, TestUsers.SHARED ? USERS.mongodArguments().toArray(String[]::new) : new String[0]);

    private static final Map<String, MongoClient> DIRECT = new LinkedHashMap<>();
    private static final TestRouter FIRST;
    private static final TestRouter SECOND;

    static {
        List<TestRouter> routers = new CopyOnWriteArrayList<>();
        Runtime.getRuntime().addShutdownHook(new Thread(() -> {
            routers.forEach(TestRouter::close);
            SETS.close();
        }));
        if (TestUsers.SHARED) {
            SETS.shards().values().forEach(TestUsers::provision);
            USERS.useFor(SETS.map());
            TestUsers.guard(oracleAddress(), true);
        }
        SETS.shards()
                .forEach((name, uri) -> DIRECT.put(
                        name, MongoClients.create(TestUsers.SHARED ? TestUsers.uri(uri, TestUsers.ROOT) : uri)));
        Map<String, String> shards = SETS.shards();
        shards.keySet().retainAll(SHARDS);
        FIRST = new TestRouter(SETS.map(), shards);
        SECOND = new TestRouter(SETS.map(), shards);
        routers.addAll(List.of(FIRST, SECOND));
    }

    private TestCluster() {}

    public static TestRouter router() {
        return FIRST;
    }

    public static TestRouter secondRouter() {
        return SECOND;
    }

    /** The map's location, for starting further routers. */
    public static String map() {
        return SETS.map();
    }

    public static ShardMap storedMap() {
        try (MapStore store = new MapLocation(map()).open()) {
            return store.load();
        }
    }

    public static MongoClient oracle() {
        return DIRECT.get("shard3");
    }

    public static InetSocketAddress oracleAddress() {
        return new InetSocketAddress(
                InetAddress.getLoopbackAddress(),
                SETS.replicaSets().get(3).members().get(0).port());
    }

    /** A direct connection to a shard. */
    public static MongoClient shard(String name) {
        return DIRECT.get(name);
    }

    /** How many results a pipeline on admin gives, on all shards together. */
    public static int countOnShards(List<BsonDocument> pipeline) {
        return SHARDS.stream()
                .mapToInt(shard -> shard(shard)
                        .getDatabase("admin")
                        .aggregate(pipeline)
                        .into(new ArrayList<>())
                        .size())
                .sum();
    }

    /** A name that no other test has. */
    public static String uniqueName(String prefix) {
        return prefix + NAMES.incrementAndGet();
    }
}
