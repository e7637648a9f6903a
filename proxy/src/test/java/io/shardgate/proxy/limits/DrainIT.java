package io.shardgate.proxy.limits;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.WireClient.body;
import static io.shardgate.proxy.wire.Answers.batch;
import static io.shardgate.proxy.wire.Answers.code;
import static io.shardgate.proxy.wire.Answers.cursorId;
import static io.shardgate.proxy.wire.Answers.ok;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import io.shardgate.proxy.Background;
import io.shardgate.proxy.Server;
import io.shardgate.proxy.Settings;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import io.shardgate.routing.Limits;
import java.io.EOFException;
import java.io.IOException;
import java.net.HttpURLConnection;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.URI;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import org.bson.BsonBinary;
import org.bson.BsonDocument;
import org.bson.BsonString;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

class DrainIT {
    private static final String DB = Twin.DATABASE;
    private static final Duration FOREVER = Duration.ofHours(1);
    private static final Duration PATIENCE = Duration.ofMinutes(1);
    private static final int SHUTDOWN_IN_PROGRESS = 91;

    private final Twin twin = Twin.ranged().insert(docs("[{_id: 1, k: 1}, {_id: 2, k: 25}]"));
    private final List<WireClient> clients = new ArrayList<>();
    private Server server;

    @AfterEach
    void stop() {
        clients.forEach(WireClient::close);
        server.close();
    }

    @Test
    void driversAreToldAndWhatIsOpenCanFinish() throws IOException {
        start(FOREVER);
        WireClient monitor = connect();
        BsonDocument version = ok(monitor.run("admin", "{hello: 1}")).getDocument("topologyVersion");
        BsonDocument hello = doc("{hello: 1, maxAwaitTimeMS: 3600000}").append("topologyVersion", version);
        monitor.send(monitor.message(1 << 16, body("admin", hello)));
        WireClient client = connect();
        long cursor = cursorId(client.run(DB, "{find: '%s', filter: {_id: {$lt: 3}}, batchSize: 1}", twin.name()));
        UUID session = UUID.randomUUID();
        ok(client.run(DB, startInserting(session)));
        assertThat(readiness()).isEqualTo(200);

        CompletableFuture<?> drained = drain();
        WireClient.Message told = monitor.receive();
        assertThat(code(told.body())).isEqualTo(SHUTDOWN_IN_PROGRESS);
        assertThat(told.flags()).isZero();
        assertThat(told.body().getDocument("topologyVersion"))
                .isEqualTo(doc("{counter: NumberLong(1)}").append("processId", version.get("processId")));
        assertThat(readiness()).isEqualTo(503);
        assertThat(code(connect().run("admin", "{hello: 1}"))).isEqualTo(SHUTDOWN_IN_PROGRESS);
        assertTurnedAway(client.run(DB, startInserting(UUID.randomUUID())), "TransientTransactionError");

        ok(client.run("admin", in(session, doc("{commitTransaction: 1}"))));
        assertThat(drained).isNotDone();
        assertThat(batch(client.run(DB, "{getMore: NumberLong('%s'), collection: '%s'}", cursor, twin.name())))
                .hasSize(1);
        assertThat(drained).succeedsWithin(PATIENCE);
        assertThat(twin.sharded().countDocuments()).isEqualTo(4);
    }

    @Test
    void aRunningRequestFinishesAndAWaitingStreamCanBeResumed() {
        start(FOREVER);
        WireClient watcher = connect();
        long stream = cursorId(
                watcher.run(DB, "{aggregate: '%s', pipeline: [{$changeStream: {}}], cursor: {}}", twin.name()));
        watcher.send(watcher.message(
                0,
                body(
                        DB,
                        doc(
                                "{getMore: NumberLong('%s'), collection: '%s', maxTimeMS: 3600000}",
                                stream, twin.name()))));
        WireClient reader = connect();
        BsonDocument slow = doc("{find: '%s', filter: {k: 1, $where: 'sleep(3000) || true'}}", twin.name());
        reader.send(reader.message(0, body(DB, slow)));
        BsonDocument running = doc("{currentOp: 1, 'command.find': '%s'}", twin.name());
        await().until(() -> !TestCluster.shard("shard0")
                .getDatabase("admin")
                .runCommand(running, BsonDocument.class)
                .getArray("inprog")
                .isEmpty());

        CompletableFuture<?> closed = drain().thenRun(server::close);
        assertTurnedAway(watcher.receive().body(), "ResumableChangeStreamError");
        assertThat(batch(reader.receive().body())).hasSize(1);
        assertThat(closed).succeedsWithin(PATIENCE);
    }

    @Test
    void aTransactionThatOutstaysTheLimitIsAborted() {
        start(Duration.ofSeconds(1));
        WireClient client = connect();
        ok(client.run(DB, startInserting(UUID.randomUUID())));
        assertThat(drain().thenRun(server::close)).succeedsWithin(PATIENCE);
        assertThatThrownBy(client::receive).hasCauseInstanceOf(EOFException.class);
        twin.sharded().insertMany(docs("[{_id: 3, k: 2}, {_id: 4, k: 26}]"));
        assertThat(twin.sharded().countDocuments()).isEqualTo(4);
    }

    @Test
    void aCursorWhoseClientHasGoneIsNotWaitedFor() {
        start(FOREVER);
        ok(connect().run("admin", "{hello: 1}"));
        try (WireClient client = connect()) {
            assertThat(cursorId(client.run(DB, "{find: '%s', batchSize: 1}", twin.name())))
                    .isNotZero();
        }
        assertThat(drain()).succeedsWithin(PATIENCE);
    }

    private static void assertTurnedAway(BsonDocument reply, String label) {
        assertThat(code(reply)).as(reply::toJson).isEqualTo(SHUTDOWN_IN_PROGRESS);
        assertThat(reply.getArray("errorLabels")).containsExactly(new BsonString(label));
    }

    private BsonDocument startInserting(UUID session) {
        return in(
                session,
                doc(
                        "{insert: '%s', documents: [{_id: 3, k: 2}, {_id: 4, k: 26}], startTransaction: true}",
                        twin.name()));
    }

    private static BsonDocument in(UUID session, BsonDocument command) {
        command.putAll(doc("{txnNumber: NumberLong(1), autocommit: false}"));
        return command.append("lsid", new BsonDocument("id", new BsonBinary(session)));
    }

    private void start(Duration drain) {
        InetSocketAddress anyPort = new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);
        Limits limits = Limits.DEFAULT.toBuilder().drain(drain).build();
        server = Server.start(
                new Settings(anyPort, anyPort, TestCluster.map(), Map.of(), false, limits, Settings.NO_SECURITY));
    }

    private CompletableFuture<?> drain() {
        return Background.start(() -> {
            server.drain();
            return true;
        });
    }

    private int readiness() throws IOException {
        URI uri = URI.create("http://127.0.0.1:" + server.httpAddress().getPort() + "/health/ready");
        return ((HttpURLConnection) uri.toURL().openConnection()).getResponseCode();
    }

    private WireClient connect() {
        WireClient client = new WireClient(server.address());
        clients.add(client);
        return client;
    }
}
