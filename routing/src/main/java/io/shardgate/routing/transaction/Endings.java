package io.shardgate.routing.transaction;

import static java.util.Objects.requireNonNull;

import java.util.Collections;
import java.util.HashMap;
import java.util.Locale;
import java.util.Map;
import java.util.concurrent.atomic.LongAdder;

/** Counts how transactions have ended. One that reached no shard does not count. */
public final class Endings {
    /** {@code shards} goes up to 3, which stands for any more too. */
    public record Kind(boolean clients, String outcome, int shards) {}

    public static final int MANY_SHARDS = 3;

    private final Map<Kind, LongAdder> counts = new HashMap<>();

    Endings() {
        for (Committer.Result result : Committer.Result.values()) {
            for (int shards = 1; shards <= MANY_SHARDS; shards++) {
                counts.put(kind(true, result, shards), new LongAdder());
                counts.put(kind(false, result, shards), new LongAdder());
            }
        }
    }

    public Map<Kind, ? extends Number> counts() {
        return Collections.unmodifiableMap(counts);
    }

    void add(boolean clients, Transaction transaction, Committer.Result result) {
        int shards = Math.min(MANY_SHARDS, transaction.participants().size());
        if (shards > 0) {
            requireNonNull(counts.get(kind(clients, result, shards))).increment();
        }
    }

    private static Kind kind(boolean clients, Committer.Result result, int shards) {
        return new Kind(clients, result.name().toLowerCase(Locale.ROOT), shards);
    }
}
