package io.shardgate.bench;

import static java.nio.charset.StandardCharsets.UTF_8;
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
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.bson.RawBsonDocument;

/** Three one-node shards, a plain replica set beside them, and the router's jar in a process with a 512 MB heap. */
final class Testbed implements AutoCloseable {
    static final String DATABASE = "bench";
    static final List<String> SHARDS = List.of("shard0", "shard1", "shard2");

    /** Shard number n owns the values of {@code k} from n times this on. */
    static final int KEYS_PER_SHARD = 1_000_000;

    private static final Pattern READY = Pattern.compile("ready at (mongodb://\\S+)");
    private static final Pattern HEAP_USED = Pattern.compile("used (\\d+)K");

    private final DevCluster sets;
    private final Process process;
    private final MongoClient router;
    private final Map<String, MongoClient> direct = new LinkedHashMap<>();

    Testbed(Path jar) throws IOException, InterruptedException {
        sets = DevCluster.start(MongodBinary.find(System.err::println), null, 4);
        List<String> command = new ArrayList<>(
                List.of(tool("java"), "-Xmx512m", "-XX:+ExitOnOutOfMemoryError", "-jar", jar.toString()));
        command.addAll(List.of("serve", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--map", sets.map()));
        SHARDS.forEach(shard ->
                command.addAll(List.of("--shard", shard + "=" + sets.shards().get(shard))));
        Path log = sets.directory().resolve("router.log");
        process = new ProcessBuilder(command)
                .redirectErrorStream(true)
                .redirectOutput(log.toFile())
                .start();
        Matcher ready = READY.matcher("");
        while (!ready.reset(Files.readString(log)).find()) {
            if (process.waitFor(100, TimeUnit.MILLISECONDS)) {
                String output = Files.readString(log);
                sets.close();
                throw new IOException("the router did not start: " + output);
            }
        }
        router = MongoClients.create(ready.group(1) + "/?maxPoolSize=2000");
        sets.shards().forEach((name, uri) -> direct.put(name, MongoClients.create(uri)));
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
        for (int i = 1; i < SHARDS.size(); i++) {
            admin.runCommand(
                    Doc.of("moveRange", namespace, "min", Doc.of("k", i * KEYS_PER_SHARD), "toShard", SHARDS.get(i))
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
        return process.info().totalCpuDuration().orElseThrow();
    }

    /** The router's heap after a full collection. */
    long liveHeapMegabytes() throws IOException {
        jcmd("GC.run");
        // The lines after the heap's own are about class metadata.
        String heap = jcmd("GC.heap_info").split("Metaspace", -1)[0];
        return HEAP_USED
                        .matcher(heap)
                        .results()
                        .mapToLong(used -> Long.parseLong(used.group(1)))
                        .sum()
                / 1024;
    }

    private String jcmd(String command) throws IOException {
        Process jcmd = new ProcessBuilder(tool("jcmd"), Long.toString(process.pid()), command)
                .redirectErrorStream(true)
                .start();
        return new String(jcmd.getInputStream().readAllBytes(), UTF_8);
    }

    private static String tool(String name) {
        return Path.of(System.getProperty("java.home"), "bin", name).toString();
    }

    @Override
    public void close() {
        router.close();
        direct.values().forEach(MongoClient::close);
        process.destroy();
        process.onExit().join();
        sets.close();
    }
}
