package io.shardgate.proxy.dev;

import static com.mongodb.client.model.Filters.and;
import static com.mongodb.client.model.Filters.eq;
import static com.mongodb.client.model.Filters.gte;
import static com.mongodb.client.model.Filters.lt;
import static com.mongodb.client.model.Filters.type;
import static com.mongodb.client.model.Filters.where;
import static com.mongodb.client.model.Sorts.descending;
import static com.mongodb.client.model.Updates.inc;
import static com.mongodb.client.model.Updates.set;

import com.mongodb.MongoServerException;
import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoIterable;
import com.mongodb.client.model.Accumulators;
import com.mongodb.client.model.Aggregates;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import org.bson.BsonType;
import org.bson.Document;

/** What the demo's applications do, and how often. The jobs must run one at a time. */
final class DemoWorkload {
    record Job(String name, Duration pause, Runnable work) {
        Job(String name, int pauseMillis, Runnable work) {
            this(name, Duration.ofMillis(pauseMillis), work);
        }
    }

    private static final int DUPLICATE_KEY = 11000;
    private static final int NEEDS_FULL_KEY = 31025;

    private final DemoShop storefront;
    private final DemoShop warehouse;
    private final DemoShop reports;
    private final Random random;
    private long nextOrder;

    DemoWorkload(DemoShop storefront, DemoShop warehouse, DemoShop reports, Random random) {
        this.storefront = storefront;
        this.warehouse = warehouse;
        this.reports = reports;
        this.random = random;
        Document newest = warehouse
                .orders()
                .find(type("_id", BsonType.INT64))
                .sort(descending("_id"))
                .first();
        this.nextOrder = newest == null ? 0 : newest.getLong("_id") + 1;
    }

    List<Job> jobs() {
        return List.of(
                new Job("browse", 200, this::browse),
                new Job("place an order", 500, this::placeOrder),
                new Job("list a customer's orders", 1_100, this::listOrders),
                new Job("ship an order", 1_700, this::ship),
                new Job("redirect an order", 2_300, this::redirect),
                new Job("earn points", 1_900, () -> earnPoints(true)),
                new Job("cancel a purchase", 13_000, () -> earnPoints(false)),
                new Job("give points away", 1_300, this::givePoints),
                new Job("sum up sales", 4_100, this::sumUpSales),
                new Job("export large orders", 7_000, this::export),
                new Job("remove old orders", 10_000, this::removeOldOrders),
                new Job("redirect without the key", 17_000, this::redirectWithoutKey),
                new Job("sign up twice", 19_000, this::signUpTwice),
                new Job("run a slow report", 45_000, this::slowReport));
    }

    /** Each of these reaches one shard. */
    private void browse() {
        storefront.customers().find(eq("_id", customer())).first();
        storefront.products().find(eq("_id", random.nextInt(DemoShop.PRODUCTS))).first();
        read(storefront.orders().find(eq("region", DemoShop.region(random))).limit(5));
    }

    private void placeOrder() {
        storefront.orders().insertOne(DemoShop.order(nextOrder++, random));
    }

    /** The filter lacks the key, so every shard is asked. */
    private void listOrders() {
        read(storefront.orders().find(eq("customer", customer())).sort(descending("_id")));
    }

    /** A write without the key, for which the router must search. */
    private void ship() {
        warehouse.orders().updateOne(eq("_id", order()), set("state", "shipped"));
    }

    /** Changes the key, which mostly moves the order to another shard. */
    private void redirect() {
        String from = DemoShop.region(random);
        warehouse
                .orders()
                .updateOne(and(eq("region", from), gte("_id", order())), set("region", DemoShop.region(random)));
    }

    /** A transaction on one shard. */
    private void earnPoints(boolean commit) {
        try (ClientSession session = storefront.client().startSession()) {
            session.withTransaction(() -> {
                storefront.customers().updateOne(session, eq("_id", customer()), inc("points", 5));
                if (!commit) {
                    session.abortTransaction();
                }
                return commit;
            });
        }
    }

    /** A transaction that mostly spans two shards. */
    private void givePoints() {
        try (ClientSession session = storefront.client().startSession()) {
            session.withTransaction(() -> {
                storefront.customers().updateOne(session, eq("_id", customer()), inc("points", -10));
                return storefront.customers().updateOne(session, eq("_id", customer()), inc("points", 10));
            });
        }
    }

    private void sumUpSales() {
        read(reports.orders()
                .aggregate(List.of(
                        Aggregates.match(eq("state", "shipped")),
                        Aggregates.group("$product", Accumulators.sum("sales", "$total")))));
    }

    /** Takes several batches. */
    private void export() {
        read(reports.orders().find(gte("total", 200)).sort(descending("total")).batchSize(100));
    }

    private void removeOldOrders() {
        warehouse.orders().deleteMany(lt("_id", nextOrder - DemoShop.ORDERS));
    }

    private void redirectWithoutKey() {
        expect(NEEDS_FULL_KEY, () -> warehouse.orders().updateOne(eq("_id", order()), set("region", "abroad")));
    }

    private void signUpTwice() {
        expect(DUPLICATE_KEY, () -> storefront.customers().insertOne(new Document("_id", customer())));
    }

    private void slowReport() {
        read(reports.products().find(and(eq("_id", 0), where("sleep(250) || true"))));
    }

    private int customer() {
        return random.nextInt(DemoShop.CUSTOMERS);
    }

    private long order() {
        return nextOrder - 1 - random.nextInt(DemoShop.ORDERS);
    }

    private static void read(MongoIterable<Document> results) {
        results.into(new ArrayList<>());
    }

    private static void expect(int code, Runnable mistake) {
        try {
            mistake.run();
        } catch (MongoServerException e) {
            if (e.getCode() != code) {
                throw e;
            }
        }
    }
}
