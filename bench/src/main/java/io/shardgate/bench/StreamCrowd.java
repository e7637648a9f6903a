package io.shardgate.bench;

import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoCursor;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.function.ToLongFunction;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.bson.BsonTimestamp;
import org.bson.RawBsonDocument;

/** A thousand streams on one router: first all waiting for the same writes, then all stalled on a backlog. */
final class StreamCrowd {
    private static final int STREAMS = 1000;
    private static final int WRITES = 30;

    private final Testbed testbed;

    StreamCrowd(Testbed testbed) {
        this.testbed = testbed;
    }

    void run() throws Exception {
        System.out.printf("%,d streams on a router with a 512 MB heap%n", STREAMS);
        BsonTimestamp start = StreamBacklog.fill(testbed, "crowd", 3, 15_000);
        MongoCollection<RawBsonDocument> collection = Testbed.collection(testbed.router(), "crowd");
        waiting(collection);
        stalled(collection, start);
    }

    private void waiting(MongoCollection<RawBsonDocument> collection) throws Exception {
        List<MongoCursor<RawBsonDocument>> streams = Stream.generate(() -> collection
                        .watch()
                        .withDocumentClass(RawBsonDocument.class)
                        .cursor())
                .limit(STREAMS)
                .toList();
        ExecutorService threads = Executors.newFixedThreadPool(STREAMS);
        try {
            CompletableFuture<Void> delivered = CompletableFuture.allOf(streams.stream()
                    .map(stream -> CompletableFuture.runAsync(() -> readInOrder(stream), threads))
                    .toArray(CompletableFuture<?>[]::new));
            Thread.sleep(5000);
            long heap = testbed.liveHeapMegabytes();
            long began = System.nanoTime();
            CompletableFuture<Void> written = CompletableFuture.runAsync(() -> IntStream.range(0, WRITES)
                    .forEach(i -> collection.insertOne(Testbed.document(-1 - i, Testbed.KEYS_PER_SHARD))));
            double nudges = 0;
            while (!delivered.isDone() && !written.isCompletedExceptionally()) {
                nudges = Math.max(nudges, perSecond(testbed::nudgeCount, 1000));
            }
            written.join();
            delivered.join();
            System.out.printf(
                    "  all waiting: %d MB live; %d writes reached every stream in order within %.0f s, with at most %.0f nudges a second on a shard%n",
                    heap, WRITES, Math.ceil((System.nanoTime() - began) / 1e9), nudges);
        } finally {
            threads.shutdownNow();
        }
        streams.forEach(MongoCursor::close);
    }

    private static void readInOrder(MongoCursor<RawBsonDocument> stream) {
        for (int i = 0; i < WRITES; i++) {
            if (stream.next().getDocument("documentKey").getInt32("_id").getValue() != -1 - i) {
                throw new IllegalStateException("a stream gave its events out of order");
            }
        }
    }

    private void stalled(MongoCollection<RawBsonDocument> collection, BsonTimestamp start) throws Exception {
        List<MongoCursor<RawBsonDocument>> streams = Stream.generate(() -> {
                    MongoCursor<RawBsonDocument> stream = collection
                            .watch()
                            .startAtOperationTime(start)
                            .batchSize(5)
                            .withDocumentClass(RawBsonDocument.class)
                            .cursor();
                    IntStream.range(0, 10).forEach(i -> stream.next());
                    return stream;
                })
                .limit(STREAMS)
                .toList();
        // The shared cursors outlast their last consumer by a moment.
        Thread.sleep(4000);
        long heap = testbed.liveHeapMegabytes();
        System.out.printf(
                "  all stalled on a backlog of 15,000 events: %d MB live; %.0f reads and %.0f nudges a second on a shard%n",
                heap,
                perSecond(shard -> testbed.commandCount(shard, "getMore"), 3000),
                perSecond(testbed::nudgeCount, 3000));
        streams.forEach(MongoCursor::close);
    }

    /** The highest rate of a counter on any shard. */
    private double perSecond(ToLongFunction<String> count, int millis) throws InterruptedException {
        long began = System.nanoTime();
        List<Long> before = Testbed.SHARDS.stream().map(count::applyAsLong).toList();
        Thread.sleep(millis);
        long most = IntStream.range(0, before.size())
                .mapToLong(i -> count.applyAsLong(Testbed.SHARDS.get(i)) - before.get(i))
                .max()
                .orElseThrow();
        return most * 1e9 / (System.nanoTime() - began);
    }
}
