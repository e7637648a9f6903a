package io.shardgate.bench;

import static java.util.Objects.requireNonNull;

import com.mongodb.WriteConcern;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoDatabase;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.shard.Nudger;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetSocketAddress;
import java.net.URI;
import java.nio.file.Path;
import java.time.Duration;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.bson.RawBsonDocument;

/** One-node shards, and the router's jar in front of them. */
final class Testbed implements AutoCloseable {
    static final String DATABASE = "bench";
    static final List<String> SHARDS = List.of("shard0", "shard1", "shard2");

    /** Shard number n owns the values of {@code k} from n times this on. */
    static final int KEYS_PER_SHARD = 1_000_000;

    private final Path jar;
    private final DevCluster sets;
    private final List<String> shardNames;
    private final RouterJvm process;
    private final MongoClient router;
    private final Map<String, MongoClient> direct = new LinkedHashMap<>();

    /** For streams: three shards, a plain replica set beside them, and a 512 MB heap. */
    Testbed(Path jar) throws IOException, InterruptedException {
        this(jar, SHARDS.size(), 1, List.of("-Xmx512m", "-XX:+ExitOnOutOfMemoryError"));
    }

    /** With the JVM's defaults. */
    Testbed(Path jar, int shards) throws IOException, InterruptedException {
        this(jar, shards, 0, List.of());
    }

    Testbed(Path jar, int shards, int spareSets, List<String> jvmOptions) throws IOException, InterruptedException {
        this.jar = jar;
        sets = DevCluster.start(MongodBinary.find(System.err::println), null, shards + spareSets);
        shardNames =
                IntStream.range(0, shards).mapToObj(number -> "shard" + number).toList();
        try {
            process = launch(
                    jvmOptions,
                    shardNames.stream()
                            .flatMap(shard -> Stream.of("--shard", shard + "=" + uriOf(shard)))
                            .toList());
        } catch (IOException e) {
            sets.close();
            throw e;
        }
        router = MongoClients.create("mongodb://127.0.0.1:" + process.address().getPort() + "/?maxPoolSize=2000");
        sets.shards().forEach((name, uri) -> direct.put(name, MongoClients.create(uri)));
    }

    /** Starts another router on the same map. */
    RouterJvm launch(List<String> jvmOptions, List<String> arguments) throws IOException, InterruptedException {
        return new RouterJvm(
                jar,
                directory(),
                jvmOptions,
                Stream.concat(Stream.of("--map", map()), arguments.stream()).toList());
    }

    RouterJvm process() {
        return process;
    }

    List<String> shardNames() {
        return shardNames;
    }

    Path directory() {
        return sets.directory();
    }

    String uriOf(String shard) {
        return requireNonNull(sets.shards().get(shard));
    }

    InetSocketAddress addressOf(String shard) {
        URI uri = URI.create(uriOf(shard));
        return new InetSocketAddress(uri.getHost(), uri.getPort());
    }

    MongoClient router() {
        return router;
    }

    MongoClient shard(String name) {
        return requireNonNull(direct.get(name));
    }

    MongoClient plain() {
        return shard("shard3");
    }

    String map() {
        return sets.map();
    }

    /** Events are read as raw documents, so that the client's decoding does not hide the router's cost. */
    static MongoCollection<RawBsonDocument> collection(MongoClient client, String name) {
        return client.getDatabase(DATABASE)
                .getCollection(name, RawBsonDocument.class)
                .withWriteConcern(WriteConcern.MAJORITY);
    }

    /** A document of about 1 KB. */
    static RawBsonDocument document(int id, int key) {
        return Doc.of("_id", id, "k", key, "text", "x".repeat(1000)).toBson();
    }

    /** By {@code k}, with the defaults: pre-images on, and the key in {@code documentKey}. */
    void shardCollection(String name) {
        MongoDatabase admin = router.getDatabase("admin");
        String namespace = DATABASE + "." + name;
        admin.runCommand(Doc.of("enableSharding", DATABASE, "primaryShard", SHARDS.get(0))
                .toBson());
        admin.runCommand(
                Doc.of("shardCollection", namespace, "key", Doc.of("k", 1)).toBson());
        for (int i = 1; i < shardNames.size(); i++) {
            admin.runCommand(
                    Doc.of("moveRange", namespace, "min", Doc.of("k", i * KEYS_PER_SHARD), "toShard", shardNames.get(i))
                            .toBson());
        }
    }

    /** How often a shard has run a command, by its own count. */
    long commandCount(String shard, String command) {
        RawBsonDocument status = shard(shard)
                .getDatabase("admin")
                .runCommand(Doc.of("serverStatus", 1).toBson(), RawBsonDocument.class);
        return Doc.from(status).doc("metrics").doc("commands").doc(command).number("total", 0);
    }

    long nudgeCount(String shard) {
        RawBsonDocument record = shard(shard)
                .getDatabase(Names.ROUTER_DATABASE)
                .getCollection(Nudger.COLLECTION, RawBsonDocument.class)
                .find()
                .first();
        return record == null ? 0 : Doc.from(record).number("count", 0);
    }

    Duration routerCpu() {
        return process.asPeer().cpu();
    }

    long liveHeapMegabytes() {
        try {
            return process.liveHeapMegabytes();
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    @Override
    public void close() {
        router.close();
        direct.values().forEach(MongoClient::close);
        process.close();
        sets.close();
    }
}
