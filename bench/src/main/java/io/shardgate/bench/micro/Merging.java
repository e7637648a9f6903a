package io.shardgate.bench.micro;

import io.shardgate.bson.Doc;
import io.shardgate.routing.cursor.Batch;
import io.shardgate.routing.cursor.Interleaver;
import io.shardgate.routing.cursor.SortOrder;
import io.shardgate.routing.cursor.Unwrap;
import io.shardgate.routing.cursor.Window;
import io.shardgate.routing.stream.Position;
import io.shardgate.routing.stream.ShardToken;
import io.shardgate.routing.stream.StreamMerge;
import java.util.List;
import java.util.function.IntFunction;
import java.util.stream.IntStream;
import org.openjdk.jmh.annotations.Benchmark;
import org.openjdk.jmh.annotations.OperationsPerInvocation;

/** Three shards' batches into one order. The time is for one document or event of 1 KB. */
public class Merging extends Micro {
    private static final List<String> SHARDS = List.of("a", "b", "c");
    private static final int COUNT = 3000;
    private static final String TEXT = "x".repeat(1000);

    private final List<List<Doc>> documents =
            batches(i -> Doc.of("_id", i, "text", TEXT, SortOrder.KEY_FIELD, List.of(i)));
    private final List<List<Doc>> events = batches(i -> Doc.of("_id", token(i + 1), "text", TEXT));
    private final ShardToken promise = ShardToken.of(token(COUNT + 1));

    private static List<List<Doc>> batches(IntFunction<Doc> make) {
        return IntStream.range(0, SHARDS.size())
                .mapToObj(shard -> IntStream.range(0, COUNT)
                        .filter(i -> i % SHARDS.size() == shard)
                        .mapToObj(make)
                        .toList())
                .toList();
    }

    private static Doc token(int increment) {
        return Doc.of(
                "_data",
                "826500000A%08X2B022C0100296E5A100400112233445566778899AABBCCDDEEFF461E5F6964002B020004"
                        .formatted(increment));
    }

    @Benchmark
    @OperationsPerInvocation(COUNT)
    public Doc sortedFind() {
        Interleaver merge = new Interleaver(SortOrder.ASCENDING, Unwrap.SORT_KEY, Window.ALL);
        documents.forEach(batch -> merge.addInput().add(batch, false));
        Batch batch = new Batch(COUNT);
        merge.drainInto(batch);
        return batch.toReply(false, "shop.orders", false, Doc.EMPTY);
    }

    @Benchmark
    @OperationsPerInvocation(COUNT)
    public int changeStream() {
        StreamMerge merge = new StreamMerge(Position.at(0));
        SHARDS.forEach(shard -> merge.add(new Position(0, shard, null)));
        SHARDS.forEach(shard -> merge.accept(shard, events.get(SHARDS.indexOf(shard)), promise, false));
        int count = 0;
        for (StreamMerge.Event event = merge.peek(); event != null; event = merge.peek()) {
            merge.remove(event);
            count++;
        }
        return count;
    }
}
