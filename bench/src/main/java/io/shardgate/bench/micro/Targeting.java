package io.shardgate.bench.micro;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.Doc;
import io.shardgate.routing.plan.Planner;
import io.shardgate.routing.plan.Target;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Ranges;
import io.shardgate.shardmap.ShardedCollection;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.openjdk.jmh.annotations.Benchmark;
import org.openjdk.jmh.annotations.Param;
import org.openjdk.jmh.annotations.Setup;

/** Finding the shard for a random key, among few ranges and many. */
public class Targeting extends Micro {
    private static final List<String> SHARDS = List.of("a", "b", "c");

    @Param({"10", "100000"})
    public int ranges;

    @Param({"hashed", "number", "text"})
    public String key = "";

    private final Random random = new Random(1);
    private Doc filter = Doc.EMPTY;
    private int place;
    private @Nullable ShardedCollection collection;

    @Setup
    public void shard() {
        KeyPattern pattern = KeyPattern.parse(Doc.of("k", key.equals("hashed") ? key : (Object) 1));
        List<Doc> mins = new ArrayList<>(List.of(pattern.min()));
        for (int i = 1; i < ranges; i++) {
            int value = (int) ((long) Integer.MAX_VALUE * i / ranges);
            mins.add(Doc.of(
                    "k",
                    switch (key) {
                        case "hashed" -> (Object) ((long) value << 33 ^ Long.MIN_VALUE);
                        case "number" -> value;
                        default -> "%08x".formatted(value);
                    }));
        }
        List<String> owners = IntStream.range(0, ranges)
                .mapToObj(i -> SHARDS.get(i % SHARDS.size()))
                .toList();
        collection = new ShardedCollection(
                new Namespace("shop", "orders"),
                pattern,
                false,
                Doc.EMPTY,
                false,
                0,
                new Ranges(pattern, mins, owners));
        filter = Doc.of("k", key.equals("text") ? "00000000" : (Object) 0);
        place = filter.require("k").valueOffset();
    }

    /** The filter is changed in place, so that only the map is read from memory. */
    @Benchmark
    public Target target() {
        int value = random.nextInt(Integer.MAX_VALUE);
        if (key.equals("text")) {
            for (int i = 0; i < 8; i++) {
                filter.buffer().put(place + 4 + i, (byte) Character.forDigit(value >>> (28 - 4 * i) & 15, 16));
            }
        } else {
            filter.buffer().putInt(place, value);
        }
        return Planner.target(requireNonNull(collection), filter, Doc.EMPTY, Doc.EMPTY);
    }
}
