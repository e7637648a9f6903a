package io.shardgate.bench;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.CompletableFuture.completedFuture;

import com.mongodb.client.MongoChangeStreamCursor;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoCursor;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.Server;
import io.shardgate.proxy.Settings;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.shard.ForwardingShards;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Nudger;
import io.shardgate.routing.shard.Shards;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import org.bson.RawBsonDocument;

/** The time from a majority write's acknowledgement to its event, for a consumer that is already waiting. */
final class StreamLatency {
    private final Testbed testbed;
    private final Random random = new Random(1);
    private int nextId;

    StreamLatency(Testbed testbed) {
        this.testbed = testbed;
    }

    void run() throws Exception {
        testbed.shardCollection("latency");
        System.out.println("Acknowledgement to event, in ms (median, 95th percentile); one shard written, two idle");
        // Warms up the JIT compilers.
        measure(testbed.router(), 1000, 0, 2, () -> {});
        report("one replica set, 10-30 ms apart", measure(testbed.plain(), 200, 10, 30, () -> {}));
        report("shardgate, 10-30 ms apart", measure(testbed.router(), 200, 10, 30, () -> {}));
        report("one replica set, after 0.3-1.5 s of quiet", measure(testbed.plain(), 10, 300, 1500, () -> {}));
        report("shardgate, after 0.3-1.5 s of quiet", measure(testbed.router(), 40, 300, 1500, () -> {}));
        tokenLag();
        withoutNudges();
    }

    /** A second router, whose notes fail once its stream is open. Lease renewals still move the shards on. */
    private void withoutNudges() throws Exception {
        AtomicBoolean off = new AtomicBoolean();
        InetSocketAddress anyPort = new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);
        try (Server server = Server.start(
                        new Settings(anyPort, anyPort, testbed.map(), Map.of(), false), real -> dropNotes(real, off));
                MongoClient client = MongoClients.create(
                        "mongodb://127.0.0.1:" + server.address().getPort())) {
            report(
                    "shardgate without nudges, after 0.3-1.5 s of quiet",
                    measure(client, 10, 300, 1500, () -> off.set(true)));
        }
    }

    private static Shards dropNotes(Shards real, AtomicBoolean off) {
        return new ForwardingShards(real) {
            @Override
            public CompletableFuture<Doc> send(String shard, Command command, Lane lane) {
                return off.get() && Nudger.isNudge(command)
                        ? completedFuture(ErrorCode.UNAUTHORIZED.reply("nudges are off"))
                        : real.send(shard, command, lane);
            }
        };
    }

    /** An event that arrives before its acknowledgement counts as 0. */
    private Samples measure(MongoClient client, int count, int minPause, int maxPause, Runnable whenOpen)
            throws Exception {
        MongoCollection<RawBsonDocument> collection = Testbed.collection(client, "latency");
        List<Double> millis = new ArrayList<>();
        ExecutorService consumer = Executors.newSingleThreadExecutor();
        try (MongoCursor<RawBsonDocument> stream =
                collection.watch().withDocumentClass(RawBsonDocument.class).cursor()) {
            whenOpen.run();
            for (int i = 0; i < count; i++) {
                int id = nextId++;
                Future<Long> arrival = consumer.submit(() -> {
                    RawBsonDocument event = stream.next();
                    long now = System.nanoTime();
                    if (event.getDocument("documentKey").getInt32("_id").getValue() != id) {
                        throw new IllegalStateException("the stream gave the wrong event");
                    }
                    return now;
                });
                Thread.sleep(random.nextInt(minPause, maxPause));
                collection.insertOne(Testbed.document(id, Testbed.KEYS_PER_SHARD));
                long acknowledged = System.nanoTime();
                millis.add(Math.max(0, arrival.get(1, TimeUnit.MINUTES) - acknowledged) / 1e6);
            }
        } finally {
            consumer.shutdownNow();
        }
        return new Samples(millis);
    }

    private void tokenLag() {
        long worst = 0;
        try (MongoChangeStreamCursor<?> stream =
                Testbed.collection(testbed.router(), "latency").watch().cursor()) {
            for (int i = 0; i < 8; i++) {
                if (stream.tryNext() != null) {
                    throw new IllegalStateException("the stream gave an event that nobody wrote");
                }
                long second = Long.parseLong(
                        requireNonNull(stream.getResumeToken())
                                .getString("_data")
                                .getValue()
                                .substring(2, 10),
                        16);
                worst = Math.max(worst, System.currentTimeMillis() - second * 1000);
            }
        }
        System.out.printf("  a quiet stream's token was at most %d ms behind, over 8 batches%n", worst);
    }

    private static void report(String what, Samples millis) {
        System.out.printf(
                "  %-52s %7.1f %7.1f   (%d writes)%n",
                what, millis.median(), millis.percentile(95), millis.values().size());
    }
}
