package io.shardgate.proxy.consul;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.gson.Gson;
import com.google.gson.JsonElement;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import io.shardgate.proxy.consul.TestConsul.Reply;
import io.shardgate.proxy.consul.TestConsul.Request;
import java.util.ArrayList;
import java.util.Base64;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.TimeUnit;

/** The part of Consul's HTTP API that a router uses, with its limits. A restore takes the index back. */
final class StandIn implements TestConsul.Backend {
    private static final int MAX_BODY = 512 * 1024;
    private static final int MAX_OPERATIONS = 64;
    private static final Gson GSON = new Gson();

    private record Entry(String value, long index) {}

    private record Snapshot(Map<String, Entry> entries, long index) {}

    private Map<String, Entry> entries = new TreeMap<>();
    private long index = 1;
    private final Map<String, JsonObject> services = new HashMap<>();

    @Override
    public synchronized Reply handle(Request request) throws InterruptedException {
        if (!TestConsul.TOKEN.equals(request.token())) {
            return new Reply(403, "ACL not found");
        }
        if (request.body().length > MAX_BODY && !request.uri().getPath().equals("/v1/snapshot")) {
            return new Reply(413, "Request body too large");
        }
        String path = request.uri().getPath();
        String body = new String(request.body(), UTF_8);
        if (path.startsWith("/v1/kv/")) {
            return key(request, path.substring("/v1/kv/".length()));
        }
        String id = path.substring(path.lastIndexOf('/') + 1);
        if (path.startsWith("/v1/agent/service/deregister/")) {
            return new Reply(services.remove(id) == null ? 404 : 200, "");
        }
        return switch (request.method() + " " + path) {
            case "PUT /v1/txn" ->
                transaction(JsonParser.parseString(body).getAsJsonArray().asList());
            case "GET /v1/snapshot" -> json(new Snapshot(entries, index));
            case "PUT /v1/snapshot" -> {
                Snapshot snapshot = GSON.fromJson(body, Snapshot.class);
                yield install(new TreeMap<>(snapshot.entries()), snapshot.index(), "");
            }
            case "PUT /v1/agent/service/register" -> {
                JsonObject service = JsonParser.parseString(body).getAsJsonObject();
                services.put(service.get("ID").getAsString(), service);
                service.add("Service", service.remove("Name"));
                yield new Reply(200, "");
            }
            case "GET /v1/agent/services" -> json(services);
            default ->
                path.startsWith("/v1/agent/service/") && services.containsKey(id)
                        ? json(services.get(id))
                        : new Reply(404, "");
        };
    }

    private Reply key(Request request, String key) throws InterruptedException {
        Map<String, String> query = request.query();
        boolean tree = query.containsKey("recurse") || query.containsKey("keys");
        if (!request.method().equals("GET")) {
            Map<String, Entry> next = new TreeMap<>(entries);
            if (request.method().equals("PUT")) {
                next.put(key, new Entry(Base64.getEncoder().encodeToString(request.body()), index + 1));
            } else {
                next.keySet().removeIf(each -> tree ? each.startsWith(key) : each.equals(key));
            }
            return install(next, index + 1, "true");
        }
        long seen = Long.parseLong(query.getOrDefault("index", "0"));
        long seconds = Long.parseLong(query.getOrDefault("wait", "300s").replace("s", ""));
        long end = System.nanoTime() + TimeUnit.SECONDS.toNanos(seconds);
        while (indexOf(key) <= seen && end - System.nanoTime() > 0) {
            TimeUnit.NANOSECONDS.timedWait(this, end - System.nanoTime());
        }
        List<Object> found = new ArrayList<>();
        entries.forEach((each, entry) -> {
            if (tree ? each.startsWith(key) : each.equals(key)) {
                found.add(
                        query.containsKey("keys")
                                ? each
                                : Map.of("Key", each, "Value", entry.value(), "ModifyIndex", entry.index()));
            }
        });
        return found.isEmpty()
                ? new Reply(404, new byte[0], indexOf(key))
                : new Reply(200, GSON.toJson(found).getBytes(UTF_8), indexOf(key));
    }

    private long indexOf(String key) {
        return entries.containsKey(key) ? entries.get(key).index() : index;
    }

    private Reply transaction(List<JsonElement> operations) {
        if (operations.size() > MAX_OPERATIONS) {
            return new Reply(413, "Transaction contains too many operations");
        }
        Map<String, Entry> next = new TreeMap<>(entries);
        List<Object> results = new ArrayList<>();
        for (JsonElement each : operations) {
            JsonObject operation = each.getAsJsonObject().getAsJsonObject("KV");
            String key = operation.get("Key").getAsString();
            String verb = operation.get("Verb").getAsString();
            boolean holds = true;
            switch (verb) {
                case "set" -> next.put(key, new Entry(operation.get("Value").getAsString(), index + 1));
                case "delete-tree" -> next.keySet().removeIf(other -> other.startsWith(key));
                case "check-not-exists" -> holds = !next.containsKey(key);
                case "check-index" ->
                    holds = next.containsKey(key)
                            && next.get(key).index() == operation.get("Index").getAsLong();
                default -> holds = false;
            }
            if (!holds) {
                return new Reply(409, GSON.toJson(Map.of("Errors", List.of(Map.of("What", verb + " failed")))));
            }
            if (next.containsKey(key)) {
                results.add(Map.of(
                        "KV", Map.of("Key", key, "ModifyIndex", next.get(key).index())));
            }
        }
        return install(next, index + 1, GSON.toJson(Map.of("Results", results)));
    }

    private synchronized Reply install(Map<String, Entry> next, long nextIndex, String answer) {
        entries = next;
        index = nextIndex;
        notifyAll();
        return new Reply(200, answer);
    }

    private static Reply json(Object value) {
        return new Reply(200, GSON.toJson(value));
    }
}
