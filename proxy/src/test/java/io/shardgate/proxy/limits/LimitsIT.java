package io.shardgate.proxy.limits;

import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.WireClient.concat;
import static io.shardgate.proxy.wire.Answers.batch;
import static io.shardgate.proxy.wire.Answers.code;
import static io.shardgate.proxy.wire.Answers.cursorId;
import static io.shardgate.proxy.wire.Answers.ok;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import io.shardgate.proxy.Server;
import io.shardgate.proxy.Settings;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import io.shardgate.proxy.security.SecuritySettings;
import io.shardgate.proxy.wire.Compressor;
import io.shardgate.routing.Limits;
import java.io.EOFException;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.function.UnaryOperator;
import java.util.stream.IntStream;
import org.bson.BsonBinary;
import org.bson.BsonDocument;
import org.bson.BsonInt32;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Each limit allows what is at it, and names itself to what is past it. */
class LimitsIT {
    private static final int MESSAGE = 18 << 20;
    private static final int INFLATED = 17 << 20;
    private static final int CONNECTIONS = 12;
    private static final Twin TWIN = Twin.ranged().insert(docs("[{k: 1}, {k: 2}, {k: 3}, {k: 25}]"));
    private static final TestRouter ROUTER = new TestRouter(
            TestCluster.map(),
            Limits.DEFAULT.toBuilder()
                    .messageBytes(MESSAGE)
                    .inflatedBytes(INFLATED)
                    .bufferedBytes(MESSAGE)
                    .nesting(20)
                    .connections(CONNECTIONS)
                    .cursors(2)
                    .stall(Duration.ofSeconds(1))
                    .build(),
            UnaryOperator.identity());

    private final List<WireClient> clients = new ArrayList<>();
    private final WireClient client = connect();

    @AfterEach
    void disconnect() {
        clients.forEach(WireClient::close);
        await().until(() ->
                ROUTER.metric("shardgate_client_connections") <= 2 && ROUTER.metric("shardgate_buffered_bytes") == 0);
    }

    @AfterAll
    static void stop() {
        ROUTER.close();
    }

    @Test
    void aMessageTooLargeIsSkippedAndItsConnectionGoesOn() {
        client.send(concat(Messages.ping(MESSAGE + 1, 0), Messages.ping(MESSAGE, 0)));
        assertRefused(client.receive().body(), 10334, "limits.messageBytes");
        ok(client.receive().body());
    }

    @Test
    void nothingRunsAfterAnUnacknowledgedMessageThatWasRefused() {
        client.send(concat(Messages.ping(MESSAGE + 1, 2), Messages.ping(100, 0)));
        assertThatThrownBy(client::receive).hasCauseInstanceOf(EOFException.class);
    }

    @Test
    void aMessageMayNotInflatePastTheLimit() {
        client.send(Messages.compressed(Compressor.ZLIB, Messages.ping(INFLATED + 1, 0)));
        assertRefused(client.receive().body(), 10334, "limits.inflatedBytes");
        assertThatThrownBy(client::receive).hasCauseInstanceOf(EOFException.class);
    }

    @ParameterizedTest
    @ValueSource(strings = {"", "/?compressors=zstd"})
    void aDriverLearnsTheSizeAndSplitsItsBatches(String options) {
        Twin twin = Twin.ranged();
        try (MongoClient driver = MongoClients.create(ROUTER.uri() + options)) {
            twin.on(driver)
                    .insertMany(IntStream.range(0, 30)
                            .mapToObj(key -> new BsonDocument("k", new BsonInt32(key))
                                    .append("pad", new BsonBinary(new byte[700_000])))
                            .toList());
            assertThat(twin.on(driver).find().into(new ArrayList<>())).hasSize(30);
        }
    }

    @Test
    void aStrangerMaySendOnlySmallMessages(@TempDir Path directory) throws IOException {
        Path password = Files.writeString(directory.resolve("password"), "secret");
        SecuritySettings security = new SecuritySettings(
                new SecuritySettings.Account("router", "admin", null, password),
                List.of(new SecuritySettings.Account("app", "admin", null, password)),
                null,
                null);
        InetSocketAddress anyPort = new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);
        try (Server server = Server.start(new Settings(
                        anyPort,
                        anyPort,
                        "file:" + directory.resolve("map"),
                        Map.of(),
                        false,
                        Limits.DEFAULT,
                        () -> security));
                WireClient stranger = new WireClient(server.address())) {
            ok(stranger.run("admin", "{hello: 1, comment: '%s'}", "x".repeat(30_000)));
            assertRefused(stranger.run("admin", "{hello: 1, comment: '%s'}", "x".repeat(40_000)), 13, "32768 bytes");
            stranger.send(Messages.compressed(Compressor.ZLIB, Messages.ping(40_000, 0)));
            assertRefused(stranger.receive().body(), 13, "32768 bytes");
        }
    }

    @Test
    void nestingIsLimited() {
        client.send(concat(Messages.nested(20), Messages.nested(21)));
        ok(client.receive().body());
        assertRefused(client.receive().body(), 22, "more than 20 levels");
    }

    @Test
    void aConnectionTooManyIsToldSoAndTheNextFreePlaceIsTaken() {
        BsonDocument reply = ok(client.run("admin", "{hello: 1}"));
        while (code(reply) == 0 && clients.size() <= CONNECTIONS) {
            reply = connect().run("admin", "{hello: 1}");
        }
        assertRefused(reply, 96, "limits.connections");
        assertThatThrownBy(clients.get(clients.size() - 1)::receive).hasCauseInstanceOf(EOFException.class);
        ok(client.run("admin", "{ping: 1}"));
        client.close();
        await().until(() -> code(connect().run("admin", "{hello: 1}")) == 0);
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "{find: '%s', filter: {k: {$lt: 5}}, batchSize: 1}",
                "{find: '%s', batchSize: 1}",
                "{aggregate: '%s', pipeline: [{$changeStream: {}}], cursor: {}}"
            })
    void aCursorTooManyIsRefusedButReadsThatNeedNoneGoOn(String opening) {
        String name = TWIN.name();
        long first = cursorId(client.run(Twin.DATABASE, opening, name));
        long second = cursorId(client.run(Twin.DATABASE, opening, name));
        assertRefused(client.run(Twin.DATABASE, opening, name), 96, "limits.cursors");
        assertThat(batch(client.run(Twin.DATABASE, "{find: '%s'}", name))).hasSize(4);
        ok(client.run(Twin.DATABASE, "{getMore: NumberLong('%s'), collection: '%s', batchSize: 1}", first, name));
        kill(first);
        kill(cursorId(client.run(Twin.DATABASE, opening, name)));
        kill(second);
        assertThat(ROUTER.metric("shardgate_cursors_open")).isZero();
    }

    @Test
    void silenceWithinAMessageEndsTheConnectionButIdlenessDoesNot() {
        WireClient silent = connect();
        ok(client.run("admin", "{ping: 1}"));
        silent.send(Messages.header(1000, 0));
        assertThatThrownBy(silent::receive).hasCauseInstanceOf(EOFException.class);
        ok(client.run("admin", "{ping: 1}"));
    }

    private void kill(long cursor) {
        ok(client.run(Twin.DATABASE, "{killCursors: '%s', cursors: [NumberLong('%s')]}", TWIN.name(), cursor));
    }

    private static void assertRefused(BsonDocument reply, int code, String words) {
        assertThat(code(reply)).as(reply::toJson).isEqualTo(code);
        assertThat(reply.getString("errmsg").getValue()).contains(words);
    }

    private WireClient connect() {
        WireClient another = new WireClient(ROUTER.address());
        clients.add(another);
        return another;
    }
}
