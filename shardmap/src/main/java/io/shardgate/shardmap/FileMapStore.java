package io.shardgate.shardmap;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.file.ClosedWatchServiceException;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.nio.file.StandardWatchEventKinds;
import java.nio.file.WatchKey;
import java.nio.file.WatchService;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The map as {@code map.json} in a directory that several routers may share. Writers take turns on a file lock and
 * rename a synced copy into place, so a reader or a crash sees the old map or the new one.
 */
public final class FileMapStore implements MapStore {
    private static final Logger LOG = LoggerFactory.getLogger(FileMapStore.class);

    /** A file lock belongs to the process, so writers within one must take turns as well. */
    private static final Object WRITERS = new Object();

    /** A large map is slow to decode, and is read far more often than it changes. */
    private record Decoded(UUID digest, ShardMap map) {}

    private final Path directory;
    private final Path file;
    private final List<WatchService> watchers = new CopyOnWriteArrayList<>();

    private volatile @Nullable Decoded last;

    public FileMapStore(Path directory) {
        this.directory = directory;
        this.file = directory.resolve("map.json");
    }

    @Override
    public ShardMap loadOrCreate() {
        replace(null, ShardMap.empty(UUID.randomUUID().toString()));
        return load();
    }

    @Override
    public @Nullable ShardMap find() {
        return isAbsent() ? null : load();
    }

    @Override
    public boolean replace(@Nullable ShardMap expected, ShardMap map) {
        try {
            Files.createDirectories(directory);
        } catch (IOException e) {
            throw failure("create the directory of", e);
        }
        return writeIf(() -> expected == null ? isAbsent() : expected.equals(find()), map);
    }

    private boolean isAbsent() {
        return Files.notExists(file, LinkOption.NOFOLLOW_LINKS);
    }

    @Override
    public ShardMap load() {
        String text = MapBackup.text(file);
        UUID digest = UUID.nameUUIDFromBytes(text.getBytes(UTF_8));
        Decoded known = last;
        if (known == null || !known.digest().equals(digest)) {
            known = new Decoded(digest, MapBackup.decode(file, text));
            last = known;
        }
        return known.map();
    }

    @Override
    public boolean compareAndSet(ShardMap next) {
        return writeIf(
                () -> {
                    ShardMap stored = load();
                    return stored.id().equals(next.id()) && stored.version() + 1 == next.version();
                },
                next);
    }

    private boolean writeIf(BooleanSupplier condition, ShardMap map) {
        synchronized (WRITERS) {
            try (FileChannel lock = FileChannel.open(
                    directory.resolve("map.lock"), StandardOpenOption.CREATE, StandardOpenOption.WRITE)) {
                lock.lock();
                if (!condition.getAsBoolean()) {
                    return false;
                }
                Path draft = directory.resolve("map.json.new");
                Files.writeString(draft, MapFormat.encode(map));
                sync(draft);
                Files.move(draft, file, StandardCopyOption.ATOMIC_MOVE);
                sync(directory);
                return true;
            } catch (IOException e) {
                throw failure("write", e);
            }
        }
    }

    private static void sync(Path path) throws IOException {
        try (FileChannel channel = FileChannel.open(path, StandardOpenOption.READ)) {
            channel.force(true);
        }
    }

    @Override
    public void watch(Runnable listener) {
        try {
            WatchService watcher = directory.getFileSystem().newWatchService();
            watchers.add(watcher);
            directory.register(watcher, StandardWatchEventKinds.ENTRY_CREATE);
            Thread thread = new Thread(() -> follow(watcher, listener), "map-watch");
            thread.setDaemon(true);
            thread.start();
        } catch (IOException e) {
            throw failure("watch", e);
        }
    }

    private void follow(WatchService watcher, Runnable listener) {
        try {
            while (true) {
                WatchKey key = watcher.take();
                boolean replaced = key.pollEvents().stream()
                        .anyMatch(event ->
                                event.context() == null || file.getFileName().equals(event.context()));
                key.reset();
                if (replaced) {
                    tell(listener);
                }
            }
        } catch (ClosedWatchServiceException e) {
            // The store was closed.
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        }
    }

    /** One failure, such as reading a damaged map, must not end the watch. */
    private static void tell(Runnable listener) {
        try {
            listener.run();
        } catch (RuntimeException e) {
            LOG.warn("could not follow a change of the map: {}", e.toString());
        }
    }

    @Override
    public void close() {
        try {
            for (WatchService watcher : watchers) {
                watcher.close();
            }
        } catch (IOException e) {
            throw failure("stop watching", e);
        }
    }

    private MapStoreException failure(String action, IOException cause) {
        String reason = cause instanceof NoSuchFileException ? "it is missing" : cause.toString();
        return new MapStoreException("cannot " + action + " the map " + file + ": " + reason, cause);
    }
}
