package io.shardgate.proxy.admin;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.TestCluster.SHARDS;
import static io.shardgate.proxy.TestCluster.router;
import static io.shardgate.proxy.TestCluster.shard;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoCollection;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.WireClient;
import io.shardgate.shardmap.Namespace;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import org.bson.BsonDocument;
import org.bson.BsonValue;

/** One database through one router, by raw commands, so that no driver retries or hides a reply. */
record Db(TestRouter via, String name) {
    /** A new database of the shared cluster, at home on shard1, which is neither the first shard nor the last. */
    static Db fresh() {
        Db db = new Db(router(), TestCluster.uniqueName("adm"));
        db.via.admin("{enableSharding: '%s', primaryShard: 'shard1'}", db.name);
        return db;
    }

    Db through(TestRouter other) {
        return new Db(other, name);
    }

    Db sibling(String other) {
        return new Db(via, other);
    }

    /** In the JSON, {@code @} stands for this database's name. */
    BsonDocument run(String json, Object... arguments) {
        return runOn(name, json, arguments);
    }

    BsonDocument runOnAdmin(String json, Object... arguments) {
        return runOn("admin", json, arguments);
    }

    BsonDocument ok(String json, Object... arguments) {
        return assertOk(run(json, arguments));
    }

    BsonDocument admin(String json, Object... arguments) {
        return assertOk(runOnAdmin(json, arguments));
    }

    void refuses(int code, String json, Object... arguments) {
        assertCode(run(json, arguments), code, json);
    }

    void adminRefuses(int code, String json, Object... arguments) {
        assertCode(runOnAdmin(json, arguments), code, json);
    }

    List<BsonDocument> batch(String json, Object... arguments) {
        return documents(ok(json, arguments).getDocument("cursor"), "firstBatch");
    }

    List<BsonDocument> config(String json, Object... arguments) {
        return documents(assertOk(runOn("config", json, arguments)).getDocument("cursor"), "firstBatch");
    }

    List<BsonDocument> chunks(String collection) {
        return config("{find: 'chunks', filter: {ns: '@.%s'}}", collection);
    }

    List<String> owners(String collection) {
        return strings(chunks(collection), "shard");
    }

    List<BsonDocument> mins(String collection) {
        return chunks(collection).stream()
                .map(chunk -> chunk.getDocument("min"))
                .toList();
    }

    List<String> listedViews() {
        return TestCluster.storedMap().viewsIn(name).stream()
                .map(Namespace::collection)
                .toList();
    }

    List<String> databases() {
        return strings(documents(admin("{listDatabases: 1}"), "databases"), "name");
    }

    MongoCollection<BsonDocument> on(MongoClient client, String collection) {
        return client.getDatabase(name).getCollection(collection, BsonDocument.class);
    }

    List<BsonDocument> stored(MongoClient client, String collection) {
        return on(client, collection).find().sort(doc("{_id: 1}")).into(new ArrayList<>());
    }

    /** A collection's options and indexes on one replica set; empty if it is not there. */
    BsonDocument definition(MongoClient client, String collection) {
        return definitions(client).getOrDefault(collection, new BsonDocument());
    }

    Map<String, BsonDocument> definitions(MongoClient client) {
        Map<String, BsonDocument> found = new TreeMap<>();
        for (BsonDocument entry :
                client.getDatabase(name).listCollections(BsonDocument.class).into(new ArrayList<>())) {
            String collection = entry.getString("name").getValue();
            BsonDocument indexes = new BsonDocument();
            if (entry.getString("type").getValue().equals("collection")) {
                on(client, collection)
                        .listIndexes(BsonDocument.class)
                        .forEach(index -> indexes.put(index.getString("name").getValue(), index));
            }
            found.put(collection, new BsonDocument("options", entry.get("options")).append("indexes", indexes));
        }
        return found;
    }

    /** The definition that every shared shard has. */
    BsonDocument commonDefinition(String collection) {
        BsonDocument first = definition(shard("shard0"), collection);
        assertThat(SHARDS)
                .allSatisfy(
                        each -> assertThat(definition(shard(each), collection)).isEqualTo(first));
        return first;
    }

    Set<String> commonIndexes(String collection) {
        return commonDefinition(collection).getDocument("indexes").keySet();
    }

    static List<BsonDocument> documents(BsonDocument parent, String field) {
        return parent.getArray(field).stream().map(BsonValue::asDocument).toList();
    }

    static List<String> strings(List<BsonDocument> documents, String field) {
        return documents.stream().map(each -> each.getString(field).getValue()).toList();
    }

    static BsonDocument assertOk(BsonDocument reply) {
        assertCode(reply, 0, "a command");
        return reply;
    }

    /** The code of the reply or of its first write error; 0 for success. */
    static int code(BsonDocument reply) {
        BsonDocument error = reply.containsKey("writeErrors")
                ? documents(reply, "writeErrors").get(0)
                : reply;
        return error.containsKey("code")
                ? error.getNumber("code").intValue()
                : reply.getNumber("ok").intValue() - 1;
    }

    private static void assertCode(BsonDocument reply, int code, String command) {
        assertThat(code(reply)).as("%s gave %s", command, reply).isEqualTo(code);
    }

    private BsonDocument runOn(String database, String json, Object... arguments) {
        try (WireClient client = new WireClient(via.address())) {
            return client.run(database, json.replace("@", name), arguments);
        }
    }
}
