package io.shardgate.proxy.metrics;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import java.time.Duration;
import java.util.Comparator;
import java.util.List;

/** The shapes of recent scattered requests. When there are too many, the rarest go. */
public final class ScatteredShapes {
    private static final int MOST = 1000;

    /**
     * One application's requests of one shape.
     *
     * @param shards how many the last such request reached
     * @param nanos the time of all of them
     */
    public record Entry(
            String collection,
            String command,
            String shape,
            String application,
            String why,
            int shards,
            long count,
            long nanos) {}

    private final Cache<List<String>, Entry> entries = Caffeine.newBuilder()
            .maximumSize(MOST)
            .expireAfterWrite(Duration.ofHours(1))
            .executor(Runnable::run)
            .build();

    /** The most frequent first. */
    public List<Entry> top(int count) {
        return entries.asMap().values().stream()
                .sorted(Comparator.comparingLong(Entry::count).reversed())
                .limit(count)
                .toList();
    }

    /** Gives how often the shape has been seen. */
    long add(Entry one) {
        return entries.asMap()
                .merge(
                        List.of(one.collection(), one.command(), one.shape(), one.application()),
                        one,
                        (known, last) -> new Entry(
                                last.collection(),
                                last.command(),
                                last.shape(),
                                last.application(),
                                last.why(),
                                last.shards(),
                                known.count() + last.count(),
                                known.nanos() + last.nanos()))
                .count();
    }
}
