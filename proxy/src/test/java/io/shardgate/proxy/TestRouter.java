package io.shardgate.proxy;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.security.SecuritySettings;
import io.shardgate.routing.Limits;
import io.shardgate.routing.shard.Shards;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.util.Map;
import java.util.Optional;
import java.util.function.Supplier;
import java.util.function.UnaryOperator;
import org.bson.BsonDocument;

/** A router in this process, with a driver connected to it. */
public final class TestRouter implements AutoCloseable {
    private static final HttpClient HTTP = HttpClient.newHttpClient();

    private final Server server;
    private final MongoClient client;
    private final MongoClient operator;

    public TestRouter(String map, Map<String, String> shards, UnaryOperator<Shards> interposer) {
        this(map, shards, Limits.DEFAULT, TestUsers.of(map), interposer);
    }

    public TestRouter(
            String map,
            Map<String, String> shards,
            Supplier<SecuritySettings> security,
            UnaryOperator<Shards> interposer) {
        this(map, shards, Limits.DEFAULT, security, interposer);
    }

    public TestRouter(String map, Limits limits, UnaryOperator<Shards> interposer) {
        this(map, Map.of(), limits, TestUsers.of(map), interposer);
    }

    private TestRouter(
            String map,
            Map<String, String> shards,
            Limits limits,
            Supplier<SecuritySettings> security,
            UnaryOperator<Shards> interposer) {
        InetSocketAddress anyPort = new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);
        // Work must cross between loops, however few cores the machine has.
        Limits twoLoops = limits.toBuilder().threads(2).build();
        server = Server.start(new Settings(anyPort, anyPort, map, shards, false, twoLoops, security), interposer);
        TestUsers.guard(address(), !security.get().users().isEmpty());
        client = MongoClients.create(uri());
        operator = TestUsers.isGuarded(address()) ? MongoClients.create(uri(TestUsers.OPERATOR)) : client;
    }

    public TestRouter(String map, Map<String, String> shards) {
        this(map, shards, UnaryOperator.identity());
    }

    public InetSocketAddress address() {
        return server.address();
    }

    /** The id under which a fence record's leases or lapses list this router. */
    public Optional<String> idAmong(BsonDocument leases) {
        return leases.keySet().stream()
                .filter(id -> Doc.from(leases.getDocument(id))
                        .string("address", "")
                        .endsWith(":" + address().getPort()))
                .findFirst();
    }

    public String uri() {
        return uri(TestUsers.APP);
    }

    private String uri(String user) {
        String uri = "mongodb://127.0.0.1:" + address().getPort();
        return TestUsers.isGuarded(address()) ? TestUsers.uri(uri, user) : uri;
    }

    /** The same as {@link #client}, unless the router has users. */
    public MongoClient operator() {
        return operator;
    }

    public MongoClient client() {
        return client;
    }

    /** Runs an administrative command, given as JSON with format arguments, that must succeed. */
    public BsonDocument admin(String json, Object... arguments) {
        return operator.getDatabase("admin").runCommand(Json.doc(json, arguments), BsonDocument.class);
    }

    public HttpResponse<String> get(String path) {
        URI uri = URI.create("http://127.0.0.1:" + server.httpAddress().getPort() + path);
        return HTTP.sendAsync(HttpRequest.newBuilder(uri).build(), HttpResponse.BodyHandlers.ofString())
                .join();
    }

    /** The value of a series, named as /metrics prints it. */
    public double metric(String series) {
        return get("/metrics")
                .body()
                .lines()
                .filter(line -> line.startsWith(series + " "))
                .mapToDouble(line -> Double.parseDouble(line.substring(series.length() + 1)))
                .findFirst()
                .orElseThrow(() -> new AssertionError("no series " + series));
    }

    /** How many shards the commands of that name reached while the action ran. */
    public int shardsReached(String command, Runnable action) {
        String series = "shardgate_request_shards_sum{command=\"" + command + "\"}";
        double before = metric(series);
        action.run();
        return (int) (metric(series) - before);
    }

    @Override
    public void close() {
        client.close();
        operator.close();
        TestUsers.guard(address(), false);
        server.close();
    }
}
