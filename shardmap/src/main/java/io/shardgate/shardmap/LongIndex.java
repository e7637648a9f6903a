package io.shardgate.shardmap;

import java.util.ArrayDeque;
import java.util.Deque;
import java.util.stream.IntStream;

/**
 * Finds a place among ascending longs. Each level holds every eighth value of the one below, so a step reads one cache line,
 * and only the last is likely to miss.
 */
final class LongIndex {
    private static final int STRIDE = 8;

    private final long[][] levels;

    LongIndex(long[] ascending) {
        Deque<long[]> built = new ArrayDeque<>();
        built.push(ascending);
        while (built.getFirst().length > STRIDE) {
            long[] below = built.getFirst();
            built.push(IntStream.range(0, (below.length + STRIDE - 1) / STRIDE)
                    .mapToLong(i -> below[i * STRIDE])
                    .toArray());
        }
        this.levels = built.toArray(long[][]::new);
    }

    long get(int place) {
        return levels[levels.length - 1][place];
    }

    /** The place of the last value that is not above this one; 0 if all are. */
    int lastUpTo(long value) {
        int place = 0;
        for (long[] level : levels) {
            int first = place * STRIDE;
            place = first;
            for (int i = first + 1; i < Math.min(first + STRIDE, level.length); i++) {
                place += level[i] <= value ? 1 : 0;
            }
        }
        return place;
    }
}
