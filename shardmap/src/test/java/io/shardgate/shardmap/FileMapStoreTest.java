package io.shardgate.shardmap;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import java.io.IOException;
import java.nio.charset.Charset;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class FileMapStoreTest {
    private static final int UPDATES = 25;

    @TempDir
    Path directory;

    /** Adds databases to the map, as a thread or as a process. */
    static final class Writer {
        private Writer() {}

        /** Takes the directory and a name; says when it is ready, and starts when its input ends. */
        public static void main(String[] arguments) throws IOException {
            Path directory = Path.of(arguments[0]);
            MapFormat.encode(new FileMapStore(directory).load());
            Files.createFile(directory.resolve(arguments[1] + ".ready"));
            System.in.readAllBytes();
            addDatabases(directory, arguments[1]);
        }

        static void addDatabases(Path directory, String prefix) {
            try (MapStore store = new FileMapStore(directory)) {
                int added = 0;
                while (added < UPDATES) {
                    if (store.compareAndSet(
                            store.load().withHome(prefix + added, "a").next())) {
                        added++;
                    }
                }
            }
        }
    }

    @Test
    void aMissingDirectoryStartsAMapThatIsThenKept() {
        Path nested = directory.resolve("new").resolve("map");
        assertThatThrownBy(() -> new FileMapStore(nested).load()).hasMessageEndingWith("it is missing");
        ShardMap created = new FileMapStore(nested).loadOrCreate();
        assertThat(created).isEqualTo(ShardMap.empty(created.id())).isEqualTo(new FileMapStore(nested).loadOrCreate());
    }

    @Test
    void storesOnlyTheNextVersionOfTheSameMap() {
        ShardMap stored = seed();
        assertThat(List.of(
                        stored,
                        stored.next().next(),
                        ShardMap.empty("other").next().next()))
                .noneMatch(store()::compareAndSet);
        assertThat(store().load()).isEqualTo(stored);
    }

    @Test
    void racingStoresLoseNoUpdate() throws Exception {
        seed();
        CompletableFuture<Void> other = CompletableFuture.runAsync(() -> Writer.addDatabases(directory, "x"));
        Writer.addDatabases(directory, "y");
        other.get(60, TimeUnit.SECONDS);
        assertNoUpdateLost();
    }

    @Test
    void racingProcessesLoseNoUpdate() throws Exception {
        seed();
        Path log = directory.resolve("writer.log");
        Process other = new ProcessBuilder(
                        Path.of(System.getProperty("java.home"), "bin", "java").toString(),
                        "-cp",
                        System.getProperty("java.class.path"),
                        Writer.class.getName(),
                        directory.toString(),
                        "x")
                .redirectErrorStream(true)
                .redirectOutput(log.toFile())
                .start();
        try {
            await().atMost(Duration.ofMinutes(1))
                    .until(() -> Files.exists(directory.resolve("x.ready")) || !other.isAlive());
            other.getOutputStream().close();
            Writer.addDatabases(directory, "y");
            assertThat(other.waitFor(60, TimeUnit.SECONDS)).isTrue();
            assertThat(other.exitValue()).as(Files.readString(log)).isZero();
        } finally {
            other.destroyForcibly();
        }
        assertNoUpdateLost();
    }

    @Test
    void aWatcherSeesAnotherStoresWritesEvenAfterItsListenerFailed() {
        ShardMap stored = seed();
        AtomicLong seen = new AtomicLong();
        try (MapStore watching = store()) {
            watching.watch(() -> {
                seen.set(watching.load().version());
                throw new MapStoreException("the listener failed");
            });
            for (ShardMap next : List.of(stored.next(), stored.next().next())) {
                assertThat(store().compareAndSet(next)).isTrue();
                await().atMost(Duration.ofSeconds(30)).until(() -> seen.get() == next.version());
            }
        }
    }

    @ParameterizedTest
    @ValueSource(strings = {"", "{\"format\": 1, \"id\"", "{\"format\": 2}", "\0\0\0\0"})
    void aMapThatCannotBeReadIsNeverReplaced(String content) throws IOException {
        ShardMap next = seed().next();
        Files.writeString(file(), content);
        assertThatThrownBy(store()::loadOrCreate)
                .isInstanceOf(MapStoreException.class)
                .hasMessageContaining(file().toString());
        assertThatThrownBy(() -> store().compareAndSet(next)).isInstanceOf(MapStoreException.class);
        assertThat(Files.readString(file())).isEqualTo(content);
    }

    @Test
    void aLinkToAMissingMapIsNotTakenForAFreshStart() throws IOException {
        Files.createSymbolicLink(file(), directory.resolve("unmounted").resolve("map.json"));
        assertThatThrownBy(store()::loadOrCreate).hasMessageEndingWith("it is missing");
        assertThat(file()).isSymbolicLink();
    }

    @Test
    void aLeftoverDraftIsHarmless() throws IOException {
        ShardMap stored = seed();
        Files.writeString(directory.resolve("map.json.new"), "half a map ".repeat(1000));
        assertThat(store().loadOrCreate()).isEqualTo(stored);
        assertThat(store().compareAndSet(stored.next())).isTrue();
        assertThat(store().load()).isEqualTo(stored.next());
    }

    @ParameterizedTest
    @ValueSource(strings = {"UTF-8", "UTF-16LE", "UTF-16BE"})
    void readsAMapThatAnEditorSavedWithAMarkAndCarriageReturns(String encoding) throws IOException {
        String text = "\uFEFF" + MapFormat.encode(SampleMap.build()).replace("\n", "\r\n");
        Files.writeString(file(), text, Charset.forName(encoding));
        assertThat(store().load()).isEqualTo(SampleMap.build());
    }

    @ParameterizedTest
    @ValueSource(strings = {"ISO-8859-1", "UTF-16LE", "UTF-32BE"})
    void doesNotGuessAnEncoding(String encoding) throws IOException {
        Files.writeString(file(), MapFormat.encode(SampleMap.build()), Charset.forName(encoding));
        assertThatThrownBy(store()::load).isInstanceOf(MapStoreException.class).hasMessageContaining("neither UTF-8");
    }

    private void assertNoUpdateLost() {
        ShardMap map = store().load();
        assertThat(map.homes()).hasSize(2 * UPDATES);
        assertThat(map.version()).isEqualTo(2 + 2 * UPDATES);
    }

    /** Stores version 2, which has one shard. */
    private ShardMap seed() {
        ShardMap map = store().loadOrCreate()
                .withShard(new Shard("a", "mongodb://a.example", 0))
                .next();
        assertThat(store().compareAndSet(map)).isTrue();
        return map;
    }

    private MapStore store() {
        return new FileMapStore(directory);
    }

    private Path file() {
        return directory.resolve("map.json");
    }
}
