package io.shardgate.proxy.stream;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.WriteConcern;
import com.mongodb.client.MongoChangeStreamCursor;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoCursor;
import com.mongodb.client.model.changestream.ChangeStreamDocument;
import io.shardgate.proxy.chaos.CrashCluster;
import io.shardgate.proxy.chaos.RouterProcess;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A stream through the death of a shard's primary and of its router, under load. */
class StreamFailoverIT {
    private static final int WRITERS = 3;

    private final AtomicBoolean writing = new AtomicBoolean(true);
    private final AtomicInteger acknowledged = new AtomicInteger();
    private final List<ChangeStreamDocument<BsonDocument>> events = Collections.synchronizedList(new ArrayList<>());

    @Test
    void nothingIsLostRepeatedOrReordered(@TempDir Path directory) {
        ExecutorService threads = Executors.newCachedThreadPool();
        try (CrashCluster cluster = new CrashCluster(directory)) {
            cluster.startRouters();
            cluster.shardCollection("bank", "log");
            try (MongoClient client = MongoClients.create(cluster.uri())) {
                MongoCollection<BsonDocument> log = client.getDatabase("bank")
                        .getCollection("log", BsonDocument.class)
                        .withWriteConcern(WriteConcern.MAJORITY);
                run(cluster, log, threads);
                checkOrder();
                assertThat(events).hasSize(cluster.stored("bank", "log").size()).hasSize(acknowledged.get() + 1);
                checkResumes(log);
            }
            cluster.assertCleanLogs();
        } finally {
            threads.shutdownNow();
        }
    }

    private void run(CrashCluster cluster, MongoCollection<BsonDocument> log, ExecutorService threads) {
        try (MongoChangeStreamCursor<ChangeStreamDocument<BsonDocument>> stream =
                log.watch().cursor()) {
            long cursor = stream.getServerCursor().getId();
            int port = stream.getServerAddress().getPort();
            AtomicLong latestCursor = new AtomicLong(cursor);
            CompletableFuture<?> reader = CompletableFuture.runAsync(
                    () -> {
                        do {
                            events.add(stream.next());
                            latestCursor.set(stream.getServerCursor().getId());
                        } while (events.get(events.size() - 1).getFullDocument().containsKey("writer"));
                    },
                    threads);
            List<CompletableFuture<Void>> writers = IntStream.range(0, WRITERS)
                    .mapToObj(writer -> CompletableFuture.runAsync(() -> write(log, writer), threads))
                    .toList();
            List<CompletableFuture<?>> all =
                    Stream.concat(Stream.of(reader), writers.stream()).toList();

            awaitProgress(all);
            cluster.replicaSet(CrashCluster.REPLICATED).primary().kill();
            awaitProgress(all);
            assertThat(latestCursor).as("the driver has not had to resume").hasValue(cursor);

            cluster.routers().stream()
                    .filter(router -> router.address().getPort() == port)
                    .forEach(RouterProcess::kill);
            awaitProgress(all);
            assertThat(latestCursor).doesNotHaveValue(cursor);

            writing.set(false);
            writers.forEach(CompletableFuture::join);
            log.insertOne(doc("{_id: 'last', k: 0}"));
            reader.join();
        }
    }

    private void write(MongoCollection<BsonDocument> log, int writer) {
        Random random = new Random(writer);
        for (int step = 0; writing.get(); step++) {
            log.insertOne(doc(
                    "{_id: '%s-%s', k: %s, writer: %s, step: %s}",
                    writer, step, random.nextInt(3 * CrashCluster.KEYS_PER_SHARD), writer, step));
            acknowledged.incrementAndGet();
        }
    }

    private void awaitProgress(List<CompletableFuture<?>> work) {
        int goal = acknowledged.get() + 200;
        await().atMost(CrashCluster.LIMIT)
                .until(() -> events.size() >= goal || work.stream().anyMatch(CompletableFuture::isDone));
        work.stream().filter(CompletableFuture::isDone).forEach(CompletableFuture::join);
    }

    private void checkOrder() {
        assertThat(events).extracting(ChangeStreamDocument::getClusterTime).isSorted();
        int[] next = new int[WRITERS];
        for (ChangeStreamDocument<BsonDocument> event : events.subList(0, events.size() - 1)) {
            BsonDocument written = event.getFullDocument();
            assertThat(written.getInt32("step").getValue())
                    .isEqualTo(next[written.getInt32("writer").getValue()]++);
        }
    }

    /** From before, during and after each failure. */
    private void checkResumes(MongoCollection<BsonDocument> log) {
        for (int given = 1; given < events.size(); given += 37) {
            try (MongoCursor<ChangeStreamDocument<BsonDocument>> resumed = log.watch()
                    .resumeAfter(events.get(given - 1).getResumeToken())
                    .cursor()) {
                assertThat(Stream.generate(resumed::next)
                                .limit(events.size() - given)
                                .toList())
                        .isEqualTo(events.subList(given, events.size()));
            }
        }
    }
}
