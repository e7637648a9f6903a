package io.shardgate.proxy.consul;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.google.gson.JsonParser;
import io.shardgate.proxy.consul.TestConsul.Reply;
import io.shardgate.proxy.consul.TestConsul.Request;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.MapStoreException;
import io.shardgate.shardmap.ShardMap;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Base64;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Predicate;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** The Consul store's layout, and what it does when a write is cut short, overtaken or left unanswered. */
class ConsulFaultsTest {
    private static TestConsul consul;

    private final String prefix = UUID.randomUUID().toString();
    private final MapStore store = consul.store(prefix);
    private final MapStore rival = consul.store(prefix);
    private final ShardMap first = Maps.seed(store);
    private final ShardMap mine = first.withHome("mine", "a").next();
    private final ShardMap large = Maps.inThreePieces(mine);

    @BeforeAll
    static void start(@TempDir Path home) throws IOException {
        consul = new TestConsul(home);
    }

    @AfterAll
    static void stop() {
        consul.close();
    }

    @AfterEach
    void heal() {
        consul.heal();
        store.close();
        rival.close();
    }

    @Test
    void readsAndWritesLayoutOne() throws IOException {
        try (InputStream pinned = getClass().getResourceAsStream("consul-layout-1.json")) {
            JsonParser.parseString(new String(pinned.readAllBytes(), UTF_8))
                    .getAsJsonArray()
                    .forEach(entry -> consul.call(
                            "PUT",
                            "kv/" + entry.getAsJsonObject().get("key").getAsString(),
                            Base64.getDecoder()
                                    .decode(entry.getAsJsonObject().get("value").getAsString())));
        }
        try (MapStore pinned = consul.store("pinned")) {
            assertThat(pinned.load()).isEqualTo(first);
            assertThat(pinned.compareAndSet(mine)).isTrue();
        }
        String head = new String(consul.value("pinned/map/head"), UTF_8);
        String write = JsonParser.parseString(head)
                .getAsJsonObject()
                .getAsJsonArray("writes")
                .get(0)
                .getAsString();
        assertThat(JsonParser.parseString(head))
                .isEqualTo(JsonParser.parseString(
                        "{layout: 1, id: sample, version: 3, pieces: 1, writes: ['" + write + "', second, first]}"));
        assertThat(consul.dump("pinned")).containsOnlyKeys("pinned/map/head", "pinned/map/pieces/" + write + "/0");
    }

    @ParameterizedTest
    @CsvSource({"head, pieces but no head", "missing, piece 1 is missing", "changed, checksum"})
    void damageIsRefusedAndLeftAlone(String damage, String reason) {
        assertThat(store.compareAndSet(large)).isTrue();
        String piece = List.copyOf(pieces().keySet()).get(1);
        if (damage.equals("changed")) {
            byte[] value = consul.value(piece);
            value[1000] ^= 1;
            consul.call("PUT", "kv/" + piece, value);
        } else {
            consul.call("DELETE", "kv/" + (damage.equals("head") ? prefix + "/map/head" : piece));
        }
        int before = consul.dump(prefix).hashCode();
        assertThatThrownBy(rival::loadOrCreate).hasMessageContainingAll(prefix, "damaged", reason);
        assertThat(consul.dump(prefix).hashCode()).isEqualTo(before);
    }

    @Test
    void theNextWriteRemovesSupersededAndAbandonedPieces() {
        consul.interpose(
                request -> request.commits() ? new Reply(500, "No cluster leader") : consul.backend.handle(request));
        assertThatThrownBy(() -> store.compareAndSet(large))
                .hasMessageContainingAll("No cluster leader", "may have been stored or not");
        consul.heal();
        assertThat(pieces().keySet()).hasSize(1 + 2);
        assertThat(rival.load()).isEqualTo(first);

        assertThat(rival.compareAndSet(mine)).isTrue();
        assertThat(pieces().keySet()).hasSize(1);
        assertThat(store.load()).isEqualTo(mine);
    }

    @ParameterizedTest
    @ValueSource(strings = {"/1\"", "/2\""})
    void aWriterThatIsOvertakenBetweenItsPiecesLosesAndLeavesNothing(String piece) {
        once(request -> new String(request.body(), UTF_8).contains(piece), request -> {
            rivalWrites(1);
            return consul.backend.handle(request);
        });
        assertThat(store.compareAndSet(large)).isFalse();
        assertThat(store.load()).isEqualTo(first.next());
        assertThat(pieces().keySet()).hasSize(1);
    }

    @Test
    void aRestoreBetweenThePiecesFailsTheWrite() {
        byte[] snapshot = consul.call("GET", "snapshot");
        once(Request::commits, request -> {
            consul.call("PUT", "snapshot", snapshot);
            return consul.backend.handle(request);
        });
        assertThatThrownBy(() -> store.compareAndSet(large)).hasMessageContaining("409");
        assertThat(rival.load()).isEqualTo(first);
    }

    @ParameterizedTest
    @CsvSource({"true, 0, true", "true, 3, true", "false, 0, true", "false, 3, false"})
    void aWriterWhoseAnswerIsLostLearnsTheTruth(boolean applied, int laterWrites, boolean stored) {
        loseAnswer(applied, laterWrites);
        assertThat(store.compareAndSet(mine)).isEqualTo(stored);
        assertThat(rival.load().homes().containsKey("mine")).isEqualTo(stored);
        assertThat(rival.load().version()).isEqualTo(first.version() + laterWrites + (stored ? 1 : 0));
    }

    @Test
    void aWriterDoesNotGuessOnceItsWriteIsForgotten() {
        loseAnswer(true, 32);
        assertThatThrownBy(() -> store.compareAndSet(mine)).hasMessageEndingWith("may have been stored or not");
    }

    @Test
    void aDelayedWriteCannotLandAfterALaterOne() throws Exception {
        AtomicReference<Request> delayed = new AtomicReference<>();
        once(Request::commits, request -> {
            delayed.set(request);
            throw new IOException("delayed");
        });
        assertThat(store.compareAndSet(mine)).isTrue();
        rivalWrites(1);
        assertThat(consul.backend.handle(delayed.get()).status()).isEqualTo(409);
        assertThat(store.load()).isEqualTo(mine.next());
    }

    @Test
    void aDeniedWriteIsAnErrorRatherThanALostRace() {
        consul.interpose(
                request -> request.commits() ? new Reply(409, "Permission denied") : consul.backend.handle(request));
        assertThatThrownBy(() -> store.compareAndSet(mine)).hasMessageEndingWith("Permission denied");
    }

    @ParameterizedTest
    @CsvSource({"200, the answer is not Consul's", "307, 307", "403, 403", "429, 429", "500, 500"})
    void aStrangeAnswerIsOneLineWithoutTheToken(int status, String reason) {
        consul.interpose(request -> new Reply(status, "<p>\nyou sent " + request.token() + "\n</p>"));
        assertThatThrownBy(store::loadOrCreate)
                .isInstanceOf(MapStoreException.class)
                .hasNoCause()
                .message()
                .contains(reason)
                .doesNotContain(TestConsul.TOKEN)
                .hasLineCount(1);
    }

    @Test
    void aWatchBlocksAndFollowsAnIndexThatWentBack() {
        byte[] snapshot = consul.call("GET", "snapshot");
        rivalWrites(5);
        AtomicReference<ShardMap> seen = new AtomicReference<>();
        consul.requests.clear();
        store.watch(() -> seen.set(store.load()));
        await().until(() ->
                consul.requests.stream().anyMatch(uri -> uri.toString().matches(".*index=[1-9].*")));

        consul.call("PUT", "snapshot", snapshot);
        assertThat(rival.compareAndSet(mine)).isTrue();
        await().atMost(Duration.ofSeconds(30)).until(() -> mine.equals(seen.get()));
        rivalWrites(1);
        await().atMost(Duration.ofSeconds(30)).until(() -> mine.next().equals(seen.get()));
        assertThat(consul.requests)
                .filteredOn(uri -> uri.toString().contains("wait="))
                .hasSizeLessThan(12);
    }

    private void loseAnswer(boolean applied, int laterWrites) {
        once(Request::commits, request -> {
            if (applied) {
                consul.backend.handle(request);
            }
            rivalWrites(laterWrites);
            throw new IOException("lost");
        });
    }

    private void once(Predicate<Request> chosen, TestConsul.Backend fault) {
        consul.interpose(request -> {
            if (!chosen.test(request)) {
                return consul.backend.handle(request);
            }
            consul.heal();
            return fault.handle(request);
        });
    }

    private void rivalWrites(int count) {
        for (int i = 0; i < count; i++) {
            assertThat(rival.compareAndSet(rival.load().next())).isTrue();
        }
    }

    private Map<String, String> pieces() {
        return consul.dump(prefix + "/map/pieces");
    }
}
