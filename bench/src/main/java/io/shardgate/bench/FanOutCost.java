package io.shardgate.bench;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Replies;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;

/** A read that needs one document from each of 1, 2, 4 and 8 shards. */
final class FanOutCost {
    static final int SHARDS = 8;

    private static final String COLLECTION = "fan";

    private FanOutCost() {}

    static void run(Testbed testbed) {
        testbed.shardCollection(COLLECTION);
        List<Integer> keys = IntStream.range(0, SHARDS)
                .mapToObj(shard -> shard * Testbed.KEYS_PER_SHARD)
                .toList();
        try (RawClient client = new RawClient(testbed.process().address())) {
            Points.insert(
                    client,
                    COLLECTION,
                    keys.stream()
                            .map(key -> Doc.from(Testbed.document(key, key)))
                            .toList());
            Map<String, Runnable> kinds = new LinkedHashMap<>();
            for (int count : List.of(1, 2, 4, SHARDS)) {
                Doc find = Doc.of(
                        "find",
                        COLLECTION,
                        "filter",
                        Doc.of("k", Doc.of("$in", keys.subList(0, count))),
                        "$db",
                        Testbed.DATABASE);
                kinds.put(
                        "shards: " + count,
                        () -> RawClient.check(Replies.batch(client.run(find)).size() == count, count));
            }
            WriteCost.compare(
                    "Median read of one document a shard, µs", testbed.process().asPeer(), kinds);
        }
    }
}
