package io.shardgate.proxy.consul;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNullElse;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.gson.JsonElement;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.consul.ConsulMapStore;
import io.shardgate.shardmap.consul.ConsulSettings;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.URI;
import java.nio.file.Path;
import java.util.Base64;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** A Consul behind a port that can misbehave: the binary that {@code CONSUL} names, or else the stand-in. */
final class TestConsul implements AutoCloseable {
    static final String TOKEN = "5ec2e700-0000-4000-8000-0000000070ce";
    static final Map<String, String> ENVIRONMENT = Map.of("CONSUL_HTTP_TOKEN", TOKEN);
    static final InetSocketAddress ANY_PORT = new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);

    static {
        System.setProperty("sun.net.httpserver.nodelay", "true");
    }

    @SuppressWarnings("ArrayRecordComponent")
    record Request(String method, URI uri, String token, byte[] body) {
        Map<String, String> query() {
            return Stream.of(requireNonNullElse(uri.getQuery(), "").split("&"))
                    .map(pair -> pair.split("=", 2))
                    .collect(Collectors.toMap(pair -> pair[0], pair -> pair[pair.length - 1]));
        }

        /** Whether this is the step of a write that replaces the head. */
        boolean commits() {
            return new String(body, UTF_8).matches(".*\"set\",\"Key\":\"[^\"]*/head\".*");
        }
    }

    @SuppressWarnings("ArrayRecordComponent")
    record Reply(int status, byte[] body, long index) {
        Reply(int status, String text) {
            this(status, text.getBytes(UTF_8), 0);
        }
    }

    interface Backend extends AutoCloseable {
        /** An {@link IOException} drops the connection. */
        Reply handle(Request request) throws IOException, InterruptedException;

        @Override
        default void close() {}
    }

    final Backend backend;
    final Queue<URI> requests = new ConcurrentLinkedQueue<>();
    private final ExecutorService threads = Executors.newCachedThreadPool();
    private final int port;
    private HttpServer server;
    private volatile Backend front;

    TestConsul(Path directory) throws IOException {
        this(directory, HttpServer.create(ANY_PORT, 0));
    }

    TestConsul(Path directory, HttpServer server) throws IOException {
        String binary = System.getenv("CONSUL");
        backend = binary == null || binary.isBlank() ? new StandIn() : new RealAgent(binary, directory);
        front = backend;
        port = server.getAddress().getPort();
        listen(server);
    }

    private void listen(HttpServer fresh) {
        server = fresh;
        server.setExecutor(threads);
        server.createContext("/", this::serve);
        server.start();
    }

    private void serve(HttpExchange exchange) throws IOException {
        try (exchange) {
            requests.add(exchange.getRequestURI());
            Reply reply = front.handle(new Request(
                    exchange.getRequestMethod(),
                    exchange.getRequestURI(),
                    requireNonNullElse(exchange.getRequestHeaders().getFirst("X-Consul-Token"), ""),
                    exchange.getRequestBody().readAllBytes()));
            exchange.getResponseHeaders().set("X-Consul-Index", String.valueOf(reply.index()));
            exchange.sendResponseHeaders(reply.status(), reply.body().length == 0 ? -1 : reply.body().length);
            exchange.getResponseBody().write(reply.body());
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        }
    }

    /** Hands clients' requests to this in place of the backend. */
    void interpose(Backend fault) {
        front = fault;
    }

    void heal() {
        front = backend;
    }

    /** Closes the port and its connections. */
    void stop() {
        server.stop(0);
    }

    void restart() throws IOException {
        listen(HttpServer.create(new InetSocketAddress(InetAddress.getLoopbackAddress(), port), 0));
    }

    String location(String prefix) {
        return "consul://127.0.0.1:" + port + "/" + prefix;
    }

    MapStore store(String prefix) {
        return new ConsulMapStore(new ConsulSettings(location(prefix), ENVIRONMENT));
    }

    /** An operator's request, past any fault. Gives the body, which is empty if nothing was found. */
    byte[] call(String method, String path, byte... body) {
        try {
            Reply reply = backend.handle(new Request(method, URI.create("/v1/" + path), TOKEN, body));
            assertThat(reply.status()).as(new String(reply.body(), UTF_8)).isIn(200, 404);
            return reply.body();
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        } catch (InterruptedException e) {
            throw new IllegalStateException(e);
        }
    }

    /** The values under a prefix, in base64. */
    Map<String, String> dump(String prefix) {
        JsonElement found = json("kv/" + prefix + "/?recurse");
        Map<String, String> values = new TreeMap<>();
        for (JsonElement each : found.isJsonNull() ? List.<JsonElement>of() : found.getAsJsonArray()) {
            JsonElement value = each.getAsJsonObject().get("Value");
            values.put(each.getAsJsonObject().get("Key").getAsString(), value.isJsonNull() ? "" : value.getAsString());
        }
        return values;
    }

    byte[] value(String key) {
        return Base64.getDecoder()
                .decode(dump(key.substring(0, key.lastIndexOf('/'))).get(key));
    }

    List<JsonObject> services() {
        return json("agent/services").getAsJsonObject().asMap().values().stream()
                .map(JsonElement::getAsJsonObject)
                .toList();
    }

    private JsonElement json(String path) {
        return JsonParser.parseString(new String(call("GET", path), UTF_8));
    }

    @Override
    public void close() {
        stop();
        threads.shutdownNow();
        backend.close();
    }
}
