package io.shardgate.proxy;

import static org.awaitility.Awaitility.await;

import com.mongodb.MongoException;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoDatabase;
import io.shardgate.proxy.dev.ReplicaSet;
import java.time.Duration;
import java.util.function.Consumer;
import org.bson.Document;

/** Changes a replica set's configuration. */
public final class Reconfig {
    private Reconfig() {}

    /**
     * Repeats the edit until it changes nothing, since an attempt may meet an election, or take effect and still report an
     * error. Its values must have the types that mongod stores.
     */
    public static void apply(ReplicaSet set, Consumer<Document> edit) {
        await().atMost(Duration.ofMinutes(1))
                .pollDelay(Duration.ZERO)
                .ignoreExceptionsInstanceOf(MongoException.class)
                .until(() -> {
                    try (MongoClient client = MongoClients.create(set.primary().uri())) {
                        return standsOrSend(client.getDatabase("admin"), edit);
                    }
                });
    }

    private static boolean standsOrSend(MongoDatabase admin, Consumer<Document> edit) {
        Document config = admin.runCommand(new Document("replSetGetConfig", 1)).get("config", Document.class);
        String before = config.toJson();
        edit.accept(config);
        if (config.toJson().equals(before)) {
            // After some edits a majority read waits for the next write, which an idle set makes only within 20 s.
            admin.runCommand(
                    Json.doc("{appendOplogNote: 1, data: {}, writeConcern: {w: 'majority', wtimeout: 10000}}"));
            return true;
        }
        config.append("version", config.getInteger("version") + 1).remove("term");
        admin.runCommand(new Document("replSetReconfig", config));
        return false;
    }
}
