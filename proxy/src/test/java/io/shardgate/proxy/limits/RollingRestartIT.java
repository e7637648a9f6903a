package io.shardgate.proxy.limits;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoCursor;
import com.mongodb.client.model.changestream.ChangeStreamDocument;
import com.mongodb.connection.ServerDescription;
import io.shardgate.proxy.Twin;
import java.nio.file.Path;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class RollingRestartIT {
    private static final int AFTER_SIGTERM = 143;

    @Test
    void aRetryingDriverSeesNoError(@TempDir Path directory) {
        Twin events = Twin.ranged();
        Twin counters = Twin.ranged().insert(docs("[{k: 1, n: 0}, {k: 15, n: 0}, {k: 25, n: 0}]"));
        Queue<Integer> seen = new ConcurrentLinkedQueue<>();
        try (SmallRouter first = new SmallRouter(directory.resolve("first"));
                SmallRouter second = new SmallRouter(directory.resolve("second"));
                MongoClient client = MongoClients.create("mongodb://" + first.host() + "," + second.host()
                        + "/?heartbeatFrequencyMS=500&localThresholdMS=10000&serverSelectionTimeoutMS=120000");
                MongoCursor<ChangeStreamDocument<BsonDocument>> stream =
                        events.on(client).watch().cursor();
                Load watching = new Load(round -> {
                    ChangeStreamDocument<BsonDocument> event = stream.tryNext();
                    if (event != null) {
                        seen.add(event.getDocumentKey().getInt32("_id").getValue());
                    }
                });
                Load writing = new Load(round -> {
                    events.on(client).insertOne(doc("{_id: %s, k: %s}", round, round % 30));
                    counters.on(client).updateOne(doc("{k: 15}"), doc("{$inc: {n: 1}}"));
                });
                Load reading = new Load(round ->
                        assertThat(counters.on(client).countDocuments()).isEqualTo(3));
                Load transferring = new Load(round -> transfer(client, counters.on(client)))) {
            for (SmallRouter router : List.of(first, second)) {
                awaitBothInUse(client);
                List.of(watching, writing, reading, transferring).forEach(Load::awaitProgress);
                assertThat(router.terminate()).isEqualTo(AFTER_SIGTERM);
                assertThat(router.log()).contains("Draining");
                router.start();
            }
            List.of(watching, writing, reading, transferring).forEach(Load::awaitProgress);
            reading.stop();
            int written = writing.stop();
            int transfers = transferring.stop();
            await().atMost(SmallRouter.LIMIT).until(() -> seen.size() >= written);
            watching.stop();
            assertThat(List.copyOf(seen))
                    .isEqualTo(IntStream.range(0, written).boxed().toList());
            assertThat(counters.sharded()
                            .find()
                            .sort(doc("{k: 1}"))
                            .map(each -> each.getInt32("n").getValue()))
                    .containsExactly(-transfers, written, transfers);
            first.assertHealthy();
            second.assertHealthy();
        }
    }

    private static void transfer(MongoClient client, MongoCollection<BsonDocument> counters) {
        try (ClientSession session = client.startSession()) {
            session.withTransaction(() -> {
                counters.updateOne(session, doc("{k: 1}"), doc("{$inc: {n: -1}}"));
                return counters.updateOne(session, doc("{k: 25}"), doc("{$inc: {n: 1}}"));
            });
        }
    }

    private static void awaitBothInUse(MongoClient client) {
        await().atMost(SmallRouter.LIMIT)
                .until(() -> client.getClusterDescription().getServerDescriptions().stream()
                        .allMatch(ServerDescription::isOk));
    }
}
