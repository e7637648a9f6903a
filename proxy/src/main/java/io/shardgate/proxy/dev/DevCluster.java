package io.shardgate.proxy.dev;

import io.shardgate.proxy.StartupException;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.channels.FileChannel;
import java.nio.channels.OverlappingFileLockException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** One-node replica sets named {@code shard0}, {@code shard1} and so on, with a place for their map. */
public final class DevCluster implements AutoCloseable {
    private static final Pattern SHARD = Pattern.compile("shard(0|[1-9][0-9]{0,3})");

    private final Path directory;
    private final boolean temporary;
    private final FileChannel lock;
    private final Map<Integer, ReplicaSet> sets = new ConcurrentSkipListMap<>();

    private DevCluster(Path directory, boolean temporary) throws IOException {
        this.directory = directory;
        this.temporary = temporary;
        this.lock =
                FileChannel.open(directory.resolve("dev.lock"), StandardOpenOption.CREATE, StandardOpenOption.WRITE);
    }

    /**
     * Starts {@code shardCount} sets, and any others that the directory holds, as the map may give them data. A failure
     * or an interrupt leaves no process.
     *
     * @param directory where the data is kept, or null for a temporary one that {@link #close} removes
     */
    public static DevCluster start(Path binary, @Nullable Path directory, int shardCount, String... mongodArguments) {
        try {
            DevCluster cluster = directory == null
                    ? new DevCluster(Files.createTempDirectory("shardgate-dev-").toAbsolutePath(), true)
                    : new DevCluster(
                            Files.createDirectories(directory.toAbsolutePath()).toRealPath(), false);
            try {
                cluster.claim();
                Parallel.start(cluster.shardNumbers(shardCount), number -> {
                    String name = "shard" + number;
                    cluster.sets.put(
                            number,
                            ReplicaSet.start(binary, name, cluster.directory.resolve(name), 1, mongodArguments));
                });
                return cluster;
            } catch (IOException | RuntimeException e) {
                cluster.close();
                throw e;
            }
        } catch (IOException e) {
            Object place = directory == null ? System.getProperty("java.io.tmpdir") : directory;
            throw new StartupException("cannot keep data in " + place + ": " + FileErrors.reason(e), e);
        }
    }

    private void claim() throws IOException {
        String taken = "another dev cluster is using " + directory + "; stop it or choose another --dir";
        try {
            if (lock.tryLock() == null) {
                throw new StartupException(taken);
            }
        } catch (OverlappingFileLockException e) {
            throw new StartupException(taken, e);
        }
    }

    private Set<Integer> shardNumbers(int shardCount) throws IOException {
        Set<Integer> numbers = new TreeSet<>();
        IntStream.range(0, shardCount).forEach(numbers::add);
        try (Stream<Path> entries = Files.list(directory)) {
            entries.filter(entry -> Files.exists(entry.resolve("node0/port")))
                    .map(entry -> SHARD.matcher(entry.getFileName().toString()))
                    .filter(Matcher::matches)
                    .forEach(name -> numbers.add(Integer.parseInt(name.group(1))));
        }
        return numbers;
    }

    public Path directory() {
        return directory;
    }

    /** The map's location, as a router takes it. */
    public String map() {
        return "file:" + directory.resolve("map");
    }

    public List<ReplicaSet> replicaSets() {
        return List.copyOf(sets.values());
    }

    /** Connection strings by shard name, in order. */
    public Map<String, String> shards() {
        Map<String, String> shards = new LinkedHashMap<>();
        sets.values().forEach(set -> shards.put(set.name(), set.uri()));
        return shards;
    }

    @Override
    public void close() {
        Parallel.stop(sets.values(), ReplicaSet::close);
        try {
            lock.close();
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
        if (temporary && Files.exists(directory)) {
            Directories.delete(directory);
        }
    }
}
