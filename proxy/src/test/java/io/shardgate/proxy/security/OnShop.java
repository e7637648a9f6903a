package io.shardgate.proxy.security;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.TestUsers.APP;
import static io.shardgate.proxy.TestUsers.OPERATOR;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.TestUsers;
import io.shardgate.proxy.WireClient;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.MongodBinary;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Consumer;
import java.util.function.UnaryOperator;
import org.bson.BsonDocument;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.io.TempDir;

/** Two shards and a router with users, started afresh for each class. */
abstract class OnShop {
    /** May read and write the database {@code shop}, with no role of the router's. */
    static final String CLERK = "clerk";

    static final String READER = "reader";

    /** A reader for one test alone, which leaves some of its connections logged out. */
    static final String REBORN = "reborn";

    @TempDir
    static Path directory;

    static TestUsers users;
    static DevCluster sets;
    static TestRouter router;
    static volatile SecuritySettings settings;

    private final List<WireClient> opened = new ArrayList<>();

    @BeforeAll
    static void start() {
        users = new TestUsers(directory);
        sets = DevCluster.start(
                MongodBinary.find(System.err::println),
                directory.resolve("sets"),
                2,
                users.mongodArguments().toArray(String[]::new));
        sets.shards().values().forEach(TestUsers::provision);
        onShards(root -> {
            TestUsers.create(root, CLERK, "[{role: 'readWrite', db: 'shop'}]");
            TestUsers.create(root, READER, "[{role: 'read', db: 'shop'}]");
            TestUsers.create(root, REBORN, "[{role: 'read', db: 'shop'}]");
            TestUsers.create(root, "late", "['readAnyDatabase']");
        });
        settings = users.settings(APP, OPERATOR, CLERK, READER, REBORN, TestUsers.ROOT, "stranger");
        router = new TestRouter(sets.map(), sets.shards(), () -> settings, UnaryOperator.identity());
        router.admin("{enableSharding: 'shop', primaryShard: 'shard0'}");
        router.admin("{shardCollection: 'shop.orders', key: {k: 1}}");
        router.admin("{moveRange: 'shop.orders', min: {k: 10}, toShard: 'shard1'}");
        router.client()
                .getDatabase("shop")
                .getCollection("orders", BsonDocument.class)
                .insertMany(docs("[{_id: 1, k: 1}, {_id: 2, k: 11}, {_id: 3, k: 12}]"));
        router.client()
                .getDatabase("payroll")
                .getCollection("c", BsonDocument.class)
                .insertOne(doc("{_id: 1}"));
    }

    @AfterEach
    void disconnect() {
        opened.forEach(WireClient::close);
    }

    @AfterAll
    static void stop() {
        router.close();
        sets.close();
    }

    static void onShards(Consumer<MongoClient> action) {
        for (String uri : sets.shards().values()) {
            try (MongoClient root = MongoClients.create(TestUsers.uri(uri, TestUsers.ROOT))) {
                action.accept(root);
            }
        }
    }

    WireClient as(String user) {
        return as(user, router);
    }

    WireClient as(String user, TestRouter via) {
        WireClient client = WireClient.anonymous(via.address());
        opened.add(client);
        return user == null ? client : client.logIn(user);
    }

    static String uri(String user) {
        return TestUsers.uri("mongodb://127.0.0.1:" + router.address().getPort(), user);
    }
}
