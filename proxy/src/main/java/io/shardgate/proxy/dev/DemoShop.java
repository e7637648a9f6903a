package io.shardgate.proxy.dev;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoDatabase;
import java.util.List;
import java.util.Random;
import java.util.function.IntFunction;
import java.util.stream.IntStream;
import org.bson.Document;
import org.bson.types.MinKey;

/** The demo's made-up data, as one application's connection reaches it. */
record DemoShop(MongoClient client) {
    static final String DATABASE = "demo_shop";
    static final int CUSTOMERS = 300;
    static final int PRODUCTS = 40;

    /** How many orders are kept. */
    static final int ORDERS = 600;

    /** In key order. */
    static final List<String> REGIONS = List.of("alps", "coast", "delta", "hills", "isles", "lakes", "moors", "plains");

    /** Which shard each region goes to, counted round those that there are. Uneven, so that there is skew to see. */
    private static final List<Integer> PLACES = List.of(0, 0, 1, 2, 2, 0, 1, 3);

    /** Sharded by region. */
    MongoCollection<Document> orders() {
        return collection("orders");
    }

    /** Sharded by the hash of the id. */
    MongoCollection<Document> customers() {
        return collection("customers");
    }

    /** Not sharded. */
    MongoCollection<Document> products() {
        return collection("products");
    }

    private MongoCollection<Document> collection(String name) {
        return client.getDatabase(DATABASE).getCollection(name);
    }

    /** Does what an earlier run has not done. */
    void open(List<String> shards, Random random) {
        MongoDatabase admin = client.getDatabase("admin");
        admin.runCommand(
                new Document("shardCollection", DATABASE + ".customers").append("key", new Document("_id", "hashed")));
        admin.runCommand(
                new Document("shardCollection", DATABASE + ".orders").append("key", new Document("region", 1)));
        if (isEmpty(orders())) {
            placeRegions(admin, shards);
        }
        fill(products(), PRODUCTS, id -> new Document("_id", id).append("price", 5 + random.nextInt(95)));
        fill(
                customers(),
                CUSTOMERS,
                id -> new Document("_id", id).append("name", "Customer " + id).append("points", 1000));
        fill(orders(), ORDERS, id -> order(id, random));
    }

    private static void placeRegions(MongoDatabase admin, List<String> shards) {
        for (int i = 0; i < REGIONS.size(); i++) {
            admin.runCommand(new Document("moveRange", DATABASE + ".orders")
                    .append("min", new Document("region", i == 0 ? new MinKey() : REGIONS.get(i)))
                    .append("toShard", shards.get(PLACES.get(i) % shards.size())));
        }
    }

    private static void fill(MongoCollection<Document> collection, int count, IntFunction<Document> document) {
        if (isEmpty(collection)) {
            collection.insertMany(IntStream.range(0, count).mapToObj(document).toList());
        }
    }

    private static boolean isEmpty(MongoCollection<Document> collection) {
        return collection.find().first() == null;
    }

    static Document order(long id, Random random) {
        return new Document("_id", id)
                .append("region", region(random))
                .append("customer", random.nextInt(CUSTOMERS))
                .append("product", random.nextInt(PRODUCTS))
                .append("total", 5 + random.nextInt(400))
                .append("state", "placed");
    }

    static String region(Random random) {
        return REGIONS.get(random.nextInt(REGIONS.size()));
    }
}
