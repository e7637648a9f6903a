package io.shardgate.proxy;

import io.shardgate.proxy.security.SecuritySettings;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import io.shardgate.routing.Limits;
import io.shardgate.routing.shard.Shards;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.util.Map;
import java.util.function.UnaryOperator;
import org.bson.BsonDocument;

/** A router in this process, with a driver connected to it. */
public final class TestRouter implements AutoCloseable {
    private static final HttpClient HTTP = HttpClient.newHttpClient();

    private final Server server;
    private final MongoClient client;

    public TestRouter(String map, Map<String, String> shards, UnaryOperator<Shards> interposer) {
        this(map, shards, Limits.DEFAULT, interposer);
    }

    public TestRouter(String map, Limits limits, UnaryOperator<Shards> interposer) {
        this(map, Map.of(), limits, interposer);
    }

    private TestRouter(String map, Map<String, String> shards, Limits limits, UnaryOperator<Shards> interposer) {
        InetSocketAddress anyPort = new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);
        server = Server.start(new Settings(anyPort, anyPort, map, shards, false, limits, () -> SecuritySettings.NONE), interposer);
        client = MongoClients.create(uri());
    }

    public TestRouter(String map, Map<String, String> shards) {
        this(map, shards, UnaryOperator.identity());
    }

    public InetSocketAddress address() {
        return server.address();
    }

    public String uri() {
        return "mongodb://127.0.0.1:" + address().getPort();
    }

    public MongoClient client() {
        return client;
    }

    /** Runs an administrative command, given as JSON with format arguments, that must succeed. */
    public BsonDocument admin(String json, Object... arguments) {
        return client.getDatabase("admin").runCommand(Json.doc(json, arguments), BsonDocument.class);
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
        server.close();
    }
}
