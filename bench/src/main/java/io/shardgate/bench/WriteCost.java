package io.shardgate.bench;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.Doc;
import io.shardgate.routing.shard.Records;
import java.time.Duration;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** What the dearer kinds of write take, one at a time and each with a majority, against a plain retryable update. */
final class WriteCost {
    private static final String COLLECTION = "writes";
    private static final int FAR = Testbed.KEYS_PER_SHARD;
    private static final Doc ADD = Doc.of("$inc", Doc.of("n", 1));

    private final RawClient client;
    private final Doc session = Doc.of("id", UUID.randomUUID());
    private @Nullable Doc clusterTime;
    private long number;
    private int wandererKey = 2;

    private WriteCost(RawClient client) {
        this.client = client;
    }

    static void run(Testbed testbed) {
        testbed.shardCollection(COLLECTION);
        try (RawClient client = new RawClient(testbed.process().address())) {
            Points.insert(
                    client,
                    COLLECTION,
                    Stream.of(1, 2, FAR)
                            .map(key -> Doc.from(Testbed.document(key, key)))
                            .toList());
            WriteCost cost = new WriteCost(client);
            Map<String, Runnable> kinds = new LinkedHashMap<>();
            kinds.put("plain update", () -> cost.retryable(Doc.of("k", 1), ADD));
            kinds.put("keyless update", () -> cost.retryable(Doc.of("_id", 1), ADD));
            kinds.put("key move", cost::move);
            kinds.put("two updates and a commit, one shard", () -> cost.transaction(1));
            kinds.put("two updates and a commit, two shards", () -> cost.transaction(FAR));
            compare("Median write, µs", testbed.process().asPeer(), kinds);
        }
    }

    /** Prints each kind's median time, and its ratio to the first's. */
    static void compare(String title, Peer router, Map<String, Runnable> kinds) {
        Map<String, List<Double>> medians = Load.alternate(
                List.copyOf(kinds.keySet()),
                3,
                5,
                kind -> Load.flatOut(router, List.of(requireNonNull(kinds.get(kind))), Duration.ofMillis(500))
                        .median());
        Samples first = new Samples(medians.values().iterator().next());
        System.out.println(title);
        medians.forEach((kind, values) -> System.out.printf(
                "  %-38s %-26s %.1f times the first%n",
                kind, new Samples(values), new Samples(values).over(first).median()));
    }

    private void move() {
        int from = wandererKey;
        wandererKey = from == 2 ? FAR + 2 : 2;
        retryable(Doc.of("k", from), Doc.of("$set", Doc.of("k", wandererKey)));
    }

    private void retryable(Doc filter, Doc change) {
        number++;
        update(filter, change, Doc.of("writeConcern", Records.MAJORITY));
    }

    private void transaction(int secondKey) {
        number++;
        update(Doc.of("k", 1), ADD, Doc.of("autocommit", false, "startTransaction", true));
        update(Doc.of("k", secondKey), ADD, Doc.of("autocommit", false));
        client.run(Doc.of(
                "commitTransaction",
                1,
                "lsid",
                session,
                "txnNumber",
                number,
                "autocommit",
                false,
                "writeConcern",
                Records.MAJORITY,
                "$db",
                "admin"));
    }

    private void update(Doc filter, Doc change, Doc options) {
        Doc body = Doc.of("update", COLLECTION, "lsid", session, "txnNumber", number, "$db", Testbed.DATABASE)
                .plus(options)
                .with("$clusterTime", clusterTime);
        Doc reply = client.run(body, "updates", List.of(Doc.of("q", filter, "u", change)));
        RawClient.check(reply.number("nModified", 0) == 1, reply);
        // As drivers do. Without it each retryable write would ask the moved ranges' former owner first.
        clusterTime = reply.doc("$clusterTime").copy();
    }
}
