package io.shardgate.proxy.consul;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import io.shardgate.shardmap.FileMapStore;
import io.shardgate.shardmap.MapBackup;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.MapStoreException;
import io.shardgate.shardmap.ShardMap;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.Parameter;
import org.junit.jupiter.params.ParameterizedClass;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.EnumSource;

/** What every store promises. With {@code CONSUL} naming a binary, the Consul half runs on the real thing. */
@ParameterizedClass
@EnumSource(MapStoreContractTest.Kind.class)
class MapStoreContractTest {
    enum Kind {
        FILE,
        CONSUL
    }

    private static TestConsul consul;

    @Parameter
    Kind kind;

    @TempDir
    Path directory;

    private final String prefix = "contract/" + UUID.randomUUID();
    private final List<MapStore> opened = new CopyOnWriteArrayList<>();
    private final ExecutorService threads = Executors.newCachedThreadPool();

    @BeforeAll
    static void start(@TempDir Path home) throws IOException {
        consul = new TestConsul(home);
    }

    @AfterAll
    static void stop() {
        consul.close();
    }

    @AfterEach
    void closeStores() {
        threads.shutdownNow();
        opened.forEach(MapStore::close);
    }

    @Test
    void routersThatStartTogetherAgreeOnOneNewMap() {
        assertThat(store().find()).isNull();
        assertThatThrownBy(store()::load).hasMessageEndingWith("it is missing");
        List<CompletableFuture<ShardMap>> started = IntStream.range(0, 4)
                .mapToObj(i -> CompletableFuture.supplyAsync(store()::loadOrCreate, threads))
                .toList();
        assertThat(started.stream().map(CompletableFuture::join).toList())
                .containsOnly(ShardMap.empty(store().load().id()));
    }

    @Test
    void storesOnlyTheNextVersionOfTheSameMap() {
        ShardMap stored = Maps.seed(store());
        assertThat(List.of(stored, stored.next().next(), Maps.small("other").next()))
                .noneMatch(store()::compareAndSet);
        assertThat(store().load()).isEqualTo(stored);
        assertThat(store().compareAndSet(stored.next())).isTrue();
        assertThat(store().loadOrCreate()).isEqualTo(stored.next());
    }

    @Test
    void replacesOnlyWhatWasExpected() {
        ShardMap other = Maps.small("other");
        assertThat(store().replace(other, other)).isFalse();
        ShardMap stored = Maps.seed(store());
        assertThat(store().replace(null, other)).isFalse();
        assertThat(store().replace(stored.withHome("x", "a"), other)).isFalse();
        assertThat(store().replace(stored, other)).isTrue();
        assertThat(store().load()).isEqualTo(other);
    }

    @Test
    void racingWritersOfALargeMapLoseNoUpdateAndReadersSeeWholeVersions() {
        ShardMap first = Maps.inThreePieces(Maps.small("sample"));
        assertThat(store().replace(null, first)).isTrue();
        CompletableFuture<?> writers = CompletableFuture.allOf(IntStream.range(0, 2)
                .mapToObj(i -> CompletableFuture.runAsync(() -> addDatabases("w" + i + "-", 3), threads))
                .toArray(CompletableFuture<?>[]::new));
        MapStore reader = store();
        await().atMost(Duration.ofMinutes(1)).pollInterval(Duration.ofMillis(5)).until(() -> {
            ShardMap seen = reader.load();
            assertThat((long) seen.homes().size()).isEqualTo(seen.version());
            return writers.isDone();
        });
        writers.join();
        assertThat(reader.load().version()).isEqualTo(first.version() + 6);
        assertThat(reader.load().homes().size()).isEqualTo(first.homes().size() + 6);
    }

    @Test
    void holdsAHundredThousandRanges() {
        ShardMap large = Maps.withRanges(Maps.seed(store()), 100_000).next();
        assertThat(store().compareAndSet(large)).isTrue();
        // Compared here, so that a failure does not print the map.
        assertThat(store().load().equals(large)).isTrue();
    }

    @Test
    void aWatcherSeesAnotherStoresWritesEvenAfterItsListenerFailed() {
        ShardMap stored = Maps.seed(store());
        AtomicLong seen = new AtomicLong();
        MapStore watching = store();
        watching.watch(() -> {
            seen.set(watching.load().version());
            throw new MapStoreException("the listener failed");
        });
        for (ShardMap next : List.of(stored.next(), stored.next().next())) {
            assertThat(store().compareAndSet(next)).isTrue();
            await().atMost(Duration.ofSeconds(30)).until(() -> seen.get() == next.version());
        }
    }

    @ParameterizedTest
    @CsvSource(
            delimiter = '|',
            value = {"'' | damaged", "{\"id\": \"sample\", | damaged", "{\"format\": 99, \"layout\": 99} | 99, but"})
    void aMapThatCannotBeReadIsNeverReplaced(String content, String reason) throws IOException {
        MapStore store = store();
        ShardMap next = Maps.seed(store).next();
        Path file = directory.resolve("map.json");
        String head = prefix + "/map/head";
        if (kind == Kind.FILE) {
            Files.writeString(file, content);
        } else {
            consul.call("PUT", "kv/" + head, content.getBytes(UTF_8));
        }
        for (Runnable use : List.<Runnable>of(
                store::loadOrCreate, () -> store.compareAndSet(next), () -> MapBackup.restore(next, store))) {
            assertThatThrownBy(use::run).isInstanceOf(MapStoreException.class).hasMessageContaining(reason);
        }
        assertThat(kind == Kind.FILE ? Files.readAllBytes(file) : consul.value(head))
                .asString(UTF_8)
                .isEqualTo(content);
    }

    @Test
    void aVanishedMapIsNotWrittenAgainByAChange() throws IOException {
        MapStore store = store();
        ShardMap next = Maps.seed(store).next();
        Files.deleteIfExists(directory.resolve("map.json"));
        consul.call("DELETE", "kv/" + prefix + "?recurse");
        assertThatThrownBy(store::load).hasMessageEndingWith("it is missing");
        assertThatThrownBy(() -> store.compareAndSet(next)).hasMessageEndingWith("it is missing");
        assertThat(store.find()).isNull();
    }

    @Test
    void anImportReplacesOnlyAnEmptyMapOrAnOlderVersion() {
        MapStore store = store();
        String empty = store.loadOrCreate().id();
        ShardMap map = Maps.small("sample");
        assertThat(MapBackup.restore(map, store)).contains("in place of map " + empty);
        ShardMap newer = map.next().next();
        assertThat(MapBackup.restore(newer, store)).contains("version 4", "in place of map sample version 2");
        assertThat(MapBackup.restore(newer, store)).endsWith("already");
        Map.of(
                        map,
                        "a newer version",
                        newer.withHome("x", "a"),
                        "other contents",
                        Maps.small("other").next().next().next(),
                        "another cluster's map")
                .forEach((refused, reason) -> assertThatThrownBy(() -> MapBackup.restore(refused, store))
                        .hasMessageContaining(reason));
        assertThat(store().load()).isEqualTo(newer);
    }

    private void addDatabases(String name, int count) {
        MapStore store = store();
        int added = 0;
        while (added < count) {
            if (store.compareAndSet(store.load().withHome(name + added, "a").next())) {
                added++;
            }
        }
    }

    private MapStore store() {
        MapStore store = kind == Kind.FILE ? new FileMapStore(directory) : consul.store(prefix);
        opened.add(store);
        return store;
    }
}
