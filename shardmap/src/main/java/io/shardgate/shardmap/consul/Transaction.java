package io.shardgate.shardmap.consul;

import com.ecwid.consul.transport.HttpResponse;
import com.ecwid.consul.v1.ConsulRawClient;
import com.ecwid.consul.v1.OperationException;
import com.google.gson.JsonArray;
import com.google.gson.JsonElement;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import java.util.Base64;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** Operations on keys that Consul applies all together or not at all. The client library lacks this call. */
final class Transaction {
    /**
     * @param refusal why Consul applied nothing, or null if it applied all
     * @param indexes the ModifyIndex of the keys that were set
     */
    record Outcome(@Nullable String refusal, Map<String, Long> indexes) {}

    private final JsonArray operations = new JsonArray();

    /** Requires the key to have that ModifyIndex, or with 0 to be absent. */
    Transaction check(String key, long index) {
        add(index == 0 ? "check-not-exists" : "check-index", key).addProperty("Index", index);
        return this;
    }

    Transaction set(String key, byte[] value) {
        add("set", key).addProperty("Value", Base64.getEncoder().encodeToString(value));
        return this;
    }

    Transaction deleteTree(String prefix) {
        add("delete-tree", prefix);
        return this;
    }

    private JsonObject add(String verb, String key) {
        JsonObject operation = new JsonObject();
        operation.addProperty("Verb", verb);
        operation.addProperty("Key", key);
        JsonObject wrapper = new JsonObject();
        wrapper.add("KV", operation);
        operations.add(wrapper);
        return operation;
    }

    /** After an exception, the operations may have been applied or not. */
    Outcome send(ConsulRawClient client) {
        HttpResponse response = client.makePutRequest("/v1/txn", operations.toString());
        int status = response.getStatusCode();
        if (List.of(400, 401, 403, 409, 413).contains(status)) {
            return new Outcome("Consul answered " + status + " " + response.getContent(), Map.of());
        }
        if (status != 200) {
            throw new OperationException(response);
        }
        Map<String, Long> indexes = new HashMap<>();
        for (JsonElement result :
                JsonParser.parseString(response.getContent()).getAsJsonObject().getAsJsonArray("Results")) {
            JsonObject entry = result.getAsJsonObject().getAsJsonObject("KV");
            indexes.put(entry.get("Key").getAsString(), entry.get("ModifyIndex").getAsLong());
        }
        return new Outcome(null, indexes);
    }
}
