package io.shardgate.proxy.metrics;

import java.util.Collections;
import java.util.HashSet;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** The meters for each value of a label that clients choose. Values beyond the first few share those of "other". */
final class Bounded<K, M> {
    static final String OTHER = "other";

    private static final int LONGEST_LABEL = 300;

    private final Map<K, M> own = new ConcurrentHashMap<>();
    private final Set<String> labels = new HashSet<>(Set.of(OTHER));
    private final int most;
    private final M other;
    private final Function<String, M> create;

    Bounded(int most, M other, Function<String, M> create) {
        this.most = most;
        this.other = other;
        this.create = create;
    }

    /** The key's text is its label. */
    M get(K key) {
        M meters = own.get(key);
        if (meters != null) {
            return meters;
        }
        return own.size() >= most ? other : add(key);
    }

    boolean hasRoomFor(K key) {
        return own.size() < most && !own.containsKey(key);
    }

    M getIfPresent(K key) {
        return own.getOrDefault(key, other);
    }

    /** Gives up the key's place, and returns its meters if it had any. */
    synchronized @Nullable M remove(K key) {
        M meters = own.remove(key);
        if (meters != null) {
            labels.remove(key.toString());
        }
        return meters;
    }

    Map<K, M> all() {
        return Collections.unmodifiableMap(own);
    }

    private synchronized M add(K key) {
        String label = key.toString();
        if (own.size() < most && label.length() <= LONGEST_LABEL && labels.add(label)) {
            own.put(key, create.apply(label));
        }
        return getIfPresent(key);
    }
}
