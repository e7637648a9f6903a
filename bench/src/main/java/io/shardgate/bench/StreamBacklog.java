package io.shardgate.bench;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoCursor;
import com.mongodb.client.model.InsertManyOptions;
import io.shardgate.bson.Doc;
import java.time.Duration;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.stream.IntStream;
import org.bson.BsonTimestamp;
import org.bson.RawBsonDocument;

/** Draining old events through the router, against one direct cursor on each shard that has any, side by side. */
final class StreamBacklog {
    private static final int EVENTS = 60_000;
    private static final int ROUNDS = 5;

    private final Testbed testbed;

    StreamBacklog(Testbed testbed) {
        this.testbed = testbed;
    }

    void run() {
        System.out.printf(
                "Draining %,d inserts of 1 KB, in events a second (median of %d rounds in turn)%n", EVENTS, ROUNDS);
        compare(1);
        compare(3);
    }

    /** Fills a new collection on so many shards, and gives the time just before. */
    static BsonTimestamp fill(Testbed testbed, String name, int shards, int count) {
        testbed.shardCollection(name);
        Doc ping = Doc.from(testbed.router()
                .getDatabase("admin")
                .runCommand(Doc.of("ping", 1).toBson(), RawBsonDocument.class));
        for (int from = 0; from < count; from += 1500) {
            Testbed.collection(testbed.router(), name)
                    .insertMany(
                            IntStream.range(from, Math.min(count, from + 1500))
                                    .mapToObj(id -> Testbed.document(id, id % shards * Testbed.KEYS_PER_SHARD))
                                    .toList(),
                            new InsertManyOptions().ordered(false));
        }
        return new BsonTimestamp(ping.require("operationTime").asTimestamp());
    }

    private void compare(int shards) {
        String name = "backlog" + shards;
        BsonTimestamp start = fill(testbed, name, shards, EVENTS);
        List<MongoClient> written =
                Testbed.SHARDS.subList(0, shards).stream().map(testbed::shard).toList();
        List<Double> direct = new ArrayList<>();
        List<Double> routed = new ArrayList<>();
        Duration cpu = testbed.routerCpu();
        // The first round warms up.
        for (int round = 0; round <= ROUNDS; round++) {
            direct.add(rate(written, name, start));
            routed.add(rate(List.of(testbed.router()), name, start));
        }
        double theirs = new Samples(direct.subList(1, direct.size())).median();
        double ours = new Samples(routed.subList(1, routed.size())).median();
        System.out.printf(
                "  on %d of 3 shards: direct %,.0f, shardgate %,.0f, ratio %.2f; %.0f microseconds of the router's CPU an event%n",
                shards,
                theirs,
                ours,
                ours / theirs,
                testbed.routerCpu().minus(cpu).toNanos() / 1e3 / EVENTS / (ROUNDS + 1));
    }

    private static double rate(List<MongoClient> clients, String name, BsonTimestamp start) {
        ExecutorService threads = Executors.newFixedThreadPool(clients.size());
        try {
            long began = System.nanoTime();
            clients.stream()
                    .map(client -> CompletableFuture.runAsync(
                            () -> drain(client, name, start, EVENTS / clients.size()), threads))
                    .toList()
                    .forEach(CompletableFuture::join);
            return EVENTS * 1e9 / (System.nanoTime() - began);
        } finally {
            threads.shutdown();
        }
    }

    private static void drain(MongoClient client, String name, BsonTimestamp start, int count) {
        BitSet seen = new BitSet();
        try (MongoCursor<RawBsonDocument> stream = Testbed.collection(client, name)
                .watch()
                .startAtOperationTime(start)
                .withDocumentClass(RawBsonDocument.class)
                .cursor()) {
            for (int i = 0; i < count; i++) {
                seen.set(
                        stream.next().getDocument("documentKey").getInt32("_id").getValue());
            }
        }
        if (seen.cardinality() != count) {
            throw new IllegalStateException("the stream repeated an event");
        }
    }
}
