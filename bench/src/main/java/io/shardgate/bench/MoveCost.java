package io.shardgate.bench;

import com.mongodb.client.MongoCollection;
import io.shardgate.bson.Doc;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.bson.RawBsonDocument;

/** Takes a million documents from one shard to three while clients read and write. */
final class MoveCost {
    private static final int DOCUMENTS = 1_000_000;
    private static final int BATCH = 1000;
    private static final int CLIENTS = 8;
    private static final int REQUESTS_PER_SECOND = 400;
    private static final String NAMESPACE = Testbed.DATABASE + "." + Points.COLLECTION;

    private final Testbed testbed;
    private final RouterJvm router;

    private MoveCost(Testbed testbed, RouterJvm router) {
        this.testbed = testbed;
        this.router = router;
    }

    static void run(Testbed testbed) throws IOException, InterruptedException {
        // A range of 330 MB must pass through this heap.
        try (RouterJvm small = testbed.launch(List.of("-Xmx128m", "-XX:+ExitOnOutOfMemoryError"), List.of())) {
            new MoveCost(testbed, small).run();
        }
    }

    private void run() throws IOException, InterruptedException {
        String first = testbed.shardNames().get(0);
        admin(Doc.of("enableSharding", Testbed.DATABASE, "primaryShard", first));
        double direct = insert(first, Points.COLLECTION, DOCUMENTS);
        admin(Doc.of("shardCollection", NAMESPACE, "key", Doc.of("_id", "hashed")));
        System.out.printf("Direct bulk insert of %,d documents: %,.0f a second%n", DOCUMENTS, direct);

        List<RawClient> clients = Stream.generate(() -> new RawClient(router.address()))
                .limit(CLIENTS)
                .toList();
        List<Runnable> load = IntStream.range(0, CLIENTS)
                .mapToObj(i -> i % 2 == 0 ? Points.reader(clients.get(i)) : Points.updater(clients.get(i)))
                .toList();
        Load.flatOut(router.asPeer(), load, Duration.ofSeconds(10));
        report("At rest", Stream.generate(() -> turn(load)).limit(5).toList());
        double loaded = insertUnderLoad(load);
        System.out.printf("Direct bulk insert under that load: %,.0f a second%n", loaded);
        long third = Long.MAX_VALUE / 3;
        move(Doc.of("min", Doc.of("_id", third), "toShard", testbed.shardNames().get(2)), load, loaded);
        move(
                Doc.of(
                        "min",
                        Doc.of("_id", -third),
                        "toShard",
                        testbed.shardNames().get(1)),
                load,
                loaded);
        clients.forEach(RawClient::close);
        List<Long> counts = testbed.shardNames().stream()
                .map(shard -> Testbed.collection(testbed.shard(shard), Points.COLLECTION)
                        .countDocuments())
                .toList();
        RawClient.check(counts.stream().mapToLong(Long::longValue).sum() == DOCUMENTS, counts);
        System.out.printf(
                "Documents on the shards: %s. Live heap afterwards: %d MB of 128%n",
                counts, router.liveHeapMegabytes());
    }

    private double insert(String shard, String collection, int count) {
        try (RawClient client = new RawClient(testbed.addressOf(shard))) {
            client.run(Doc.of(
                    "createIndexes",
                    collection,
                    "indexes",
                    List.of(Doc.of("key", Doc.of("_id", "hashed"), "name", "hashed")),
                    "$db",
                    Testbed.DATABASE));
            long start = System.nanoTime();
            for (int from = 0; from < count; from += BATCH) {
                Points.insert(
                        client,
                        collection,
                        IntStream.range(from, from + BATCH)
                                .mapToObj(id -> Doc.of("_id", id, "k", id, "text", BulkCost.TEXT))
                                .toList());
            }
            return count * 1e9 / (System.nanoTime() - start);
        }
    }

    /** As many documents as a move copies, while the clients take the same share of the cores. */
    private double insertUnderLoad(List<Runnable> load) {
        String shard = testbed.shardNames().get(1);
        CompletableFuture<Double> rate = CompletableFuture.supplyAsync(
                () -> insert(shard, "direct", DOCUMENTS / 3), task -> new Thread(task).start());
        while (!rate.isDone()) {
            turn(load);
        }
        Testbed.collection(testbed.shard(shard), "direct").drop();
        return rate.join();
    }

    private void move(Doc range, List<Runnable> load, double direct) throws IOException, InterruptedException {
        MongoCollection<RawBsonDocument> copies =
                Testbed.collection(testbed.shard(range.string("toShard")), Points.COLLECTION);
        MongoCollection<RawBsonDocument> originals =
                Testbed.collection(testbed.shard(testbed.shardNames().get(0)), Points.COLLECTION);
        long before = originals.estimatedDocumentCount();
        long start = System.nanoTime();
        CompletableFuture<Long> switched = CompletableFuture.supplyAsync(
                () -> {
                    admin(Doc.of("moveRange", NAMESPACE).plus(range));
                    return System.nanoTime();
                },
                task -> new Thread(task).start());
        List<Load.Turn> turns = new ArrayList<>();
        long copied = 0;
        long copiedAt = start;
        while (!switched.isDone() || originals.estimatedDocumentCount() + copies.estimatedDocumentCount() > before) {
            turns.add(turn(load));
            long count = copies.estimatedDocumentCount();
            if (count > copied + BATCH / 10) {
                copied = count;
                copiedAt = System.nanoTime();
            }
        }
        double copying = copied * 1e9 / (copiedAt - start);
        System.out.printf(
                "Move to %s: copied %,d documents at %,.0f a second, %.2f of direct under load; switched after %.0f s, deleted after %.0f s%n",
                range.string("toShard"),
                copied,
                copying,
                copying / direct,
                (switched.join() - start) / 1e9,
                (System.nanoTime() - start) / 1e9);
        report("  meanwhile", turns);
        System.out.printf(
                "  the collection has been paused for %.0f ms in all%n",
                router.metric("move_paused_seconds_total") * 1e3);
    }

    private Load.Turn turn(List<Runnable> load) {
        return Load.paced(router.asPeer(), load, Duration.ofSeconds(1), REQUESTS_PER_SECOND);
    }

    private static void report(String title, List<Load.Turn> turns) {
        System.out.printf(
                "%s: each second's median %s µs, 99th percentile %s µs; the longest request %.0f ms%n",
                title,
                Samples.of(turns, Load.Turn::median),
                Samples.of(turns, Load.Turn::p99),
                Samples.of(turns, Load.Turn::longest).percentile(100) / 1e3);
    }

    private void admin(Doc command) {
        try (RawClient client = new RawClient(router.address())) {
            client.run(command.with("$db", "admin"));
        }
    }
}
