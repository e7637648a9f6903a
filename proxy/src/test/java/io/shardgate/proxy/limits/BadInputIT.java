package io.shardgate.proxy.limits;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.WireClient.body;
import static io.shardgate.proxy.WireClient.concat;
import static io.shardgate.proxy.WireClient.int32;
import static io.shardgate.proxy.limits.Messages.compressed;
import static io.shardgate.proxy.limits.Messages.header;
import static io.shardgate.proxy.limits.Messages.patched;
import static io.shardgate.proxy.wire.Answers.batch;
import static io.shardgate.proxy.wire.Answers.code;
import static io.shardgate.proxy.wire.Answers.ok;
import static java.nio.charset.StandardCharsets.US_ASCII;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import io.shardgate.proxy.Background;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import io.shardgate.proxy.wire.Compressor;
import java.io.EOFException;
import java.io.IOException;
import java.net.Socket;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import java.util.stream.IntStream;
import org.bson.BsonBinary;
import org.bson.BsonDocument;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** The jar in a small heap, with one good client that must never see an error while others misbehave. */
class BadInputIT {
    private static final int MB = 1_000_000;
    private static final int HUGE = 47 * MB;
    private static final int NO_ROOM = 146;
    private static final String BUFFERED = "shardgate_buffered_bytes";
    private static final Twin GOOD = Twin.ranged();
    private static final Twin BIG = Twin.ranged();
    private static final String ONE_SHARD = "{find: '" + BIG.name() + "', filter: {k: 1}}";
    private static final String MERGED = "{find: '" + BIG.name() + "', sort: {k: 1}}";

    private static SmallRouter router;
    private static WireClient goodClient;
    private static Load good;

    private final List<WireClient> clients = new ArrayList<>();

    @BeforeAll
    static void start(@TempDir Path directory) {
        for (int key : new int[] {1, 15, 25}) {
            BIG.sharded().insertOne(doc("{k: %s}", key).append("pad", new BsonBinary(new byte[12 * MB])));
        }
        router = new SmallRouter(directory.resolve("router"));
        goodClient = new WireClient(router.address());
        good = new Load(round -> {
            BsonDocument update = doc(
                    "{update: '%s', updates: [{q: {k: %s}, u: {$set: {round: %s}}, upsert: true}]}",
                    GOOD.name(), round % 30, round);
            ok(goodClient.run(Twin.DATABASE, update));
            assertThat(batch(goodClient.run(Twin.DATABASE, "{find: '%s', filter: {round: %s}}", GOOD.name(), round)))
                    .hasSize(1);
        });
    }

    @AfterEach
    void allIsFreedAndTheGoodClientWasServed() {
        router.assertHealthy();
        good.awaitProgress();
        clients.forEach(WireClient::close);
        await().atMost(SmallRouter.LIMIT)
                .until(() -> router.metric(BUFFERED) == 0 && router.metric("shardgate_client_connections") == 1);
        router.assertHealthy();
    }

    @AfterAll
    static void stop() {
        good.close();
        goodClient.close();
        router.close();
        BIG.sharded().drop();
    }

    @Test
    void aBrokenFrameEndsItsConnection() {
        byte[] ping = Messages.ping(100, 0);
        List<byte[]> broken = new ArrayList<>(List.of(
                int32(-1),
                int32(Integer.MIN_VALUE),
                int32(3),
                int32(Integer.MAX_VALUE),
                patched(ping, 12, 9999),
                patched(ping, 16, 1 << 7),
                concat(patched(patched(ping, 0, 104), 16, 1), int32(12345))));
        for (Compressor compressor : Compressor.values()) {
            for (int size : new int[] {-1, 83, 85, HUGE, Integer.MAX_VALUE}) {
                broken.add(patched(compressed(compressor, ping), 20, size));
            }
        }
        for (byte[] bytes : broken) {
            WireClient client = connect();
            client.send(bytes);
            assertThatThrownBy(client::receive).hasCauseInstanceOf(EOFException.class);
        }
    }

    @Test
    void aBrokenDocumentGetsAnError() {
        byte[] ping = Messages.ping(100, 0);
        byte[] unknownType = ping.clone();
        unknownType[25] = 0x42;
        WireClient client = connect();
        for (byte[] bytes :
                List.of(unknownType, patched(ping, 21, -5), patched(ping, 21, HUGE), Messages.nested(100_000))) {
            client.send(bytes);
            assertThat(code(client.receive().body())).isEqualTo(22);
        }
        ok(client.run("admin", "{ping: 1}"));
    }

    @Test
    void aBrowserIsToldWhereToGo() throws IOException {
        try (Socket socket =
                new Socket(router.address().getAddress(), router.address().getPort())) {
            socket.getOutputStream().write("GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n".getBytes(US_ASCII));
            assertThat(new String(socket.getInputStream().readAllBytes(), US_ASCII))
                    .startsWith("HTTP/1.0 400")
                    .contains("--http");
        }
    }

    @Test
    void announcingHoldsNothing() throws IOException {
        for (int i = 0; i < 300; i++) {
            connect().send(concat(header(HUGE, 0), new byte[100]));
        }
        good.awaitProgress();
        assertThat(router.metric(BUFFERED)).isZero();
        assertPings(HUGE);
    }

    @Test
    void threeHundredSendMostOfAHugeMessage() {
        byte[] start = header(HUGE, 0);
        byte[] part = new byte[MB];
        List<CompletableFuture<BsonDocument>> replies = each(300, client -> {
            client.send(start);
            IntStream.range(0, 40).forEach(i -> client.send(part));
            return client.receive().body();
        });
        await().atMost(SmallRouter.LIMIT).until(() -> router.metric(BUFFERED) >= HUGE);
        assertPings(16 * MB);
        // The last keeps its room, since nobody waits for it any more.
        await().atMost(SmallRouter.LIMIT)
                .until(() -> replies.stream().filter(CompletableFuture::isDone).count() >= 299);
        assertThat(replies.stream().filter(CompletableFuture::isDone))
                .allSatisfy(reply -> assertThat(code(reply.join())).isEqualTo(NO_ROOM));
    }

    @Test
    void hugeMessagesTakeTurns() {
        byte[] plain = Messages.ping(HUGE, 0);
        byte[] bomb = compressed(Compressor.ZSTD, plain);
        List<CompletableFuture<BsonDocument>> replies = each(6, client -> {
            client.send(plain);
            return client.receive().body();
        });
        for (int i = 0; i < 20; i++) {
            connect().send(bomb);
        }
        assertThat(replies.stream().map(reply -> code(reply.join())))
                .contains(0)
                .isSubsetOf(0, NO_ROOM);
    }

    @Test
    void clientsThatNeverReadAreDropped() throws IOException {
        double refused = refusals();
        for (int i = 0; i < 60; i++) {
            WireClient client = connect();
            byte[] find = client.message(0, body(Twin.DATABASE, doc(i % 3 == 0 ? MERGED : ONE_SHARD)));
            client.send(concat(find, find));
        }
        await().atMost(SmallRouter.LIMIT).until(() -> refusals() > refused);
        good.awaitProgress();
        await().atMost(SmallRouter.LIMIT).until(() -> router.log().contains("does not read"));
        WireClient reader = connect();
        await().atMost(SmallRouter.LIMIT).until(() -> code(reader.run(Twin.DATABASE, ONE_SHARD)) == 0);
    }

    @Test
    void manyLargeRepliesAtOnceAreWholeOrRefused() {
        for (String find : List.of(ONE_SHARD, MERGED.replace("sort", "singleBatch: true, sort"))) {
            List<Integer> sizes = each(30, client -> {
                        BsonDocument reply = client.run(Twin.DATABASE, find);
                        return code(reply) == NO_ROOM
                                ? 0
                                : batch(reply)
                                        .get(0)
                                        .asDocument()
                                        .getBinary("pad")
                                        .getData()
                                        .length;
                    })
                    .stream()
                    .map(CompletableFuture::join)
                    .toList();
            assertThat(sizes).isSubsetOf(0, 12 * MB);
            WireClient reader = connect();
            await().atMost(SmallRouter.LIMIT).until(() -> code(reader.run(Twin.DATABASE, find)) == 0);
        }
    }

    private static double refusals() throws IOException {
        return router.metric("shardgate_refusals_total{limit=\"bufferedBytes\"}")
                + router.metric("shardgate_refusals_total{limit=\"heap\"}");
    }

    private void assertPings(int length) {
        WireClient client = connect();
        client.send(Messages.ping(length, 0));
        ok(client.receive().body());
    }

    private <T> List<CompletableFuture<T>> each(int count, Function<WireClient, T> action) {
        return IntStream.range(0, count)
                .mapToObj(i -> connect())
                .map(client -> Background.start(() -> action.apply(client)))
                .toList();
    }

    private WireClient connect() {
        WireClient client = new WireClient(router.address());
        clients.add(client);
        return client;
    }
}
