package io.shardgate.bench;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.Ranges;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Unordered bulk inserts and sorted scans over three shards, against one client a shard that goes there directly. */
final class BulkCost {
    private static final int BATCH = 1000;
    private static final int BATCHES_PER_CLIENT = 10;
    private static final int ROUNDS = 15;
    private static final int SCANNED = 150_000;

    /** Direct too, but each shard gets what the router sends it: a share of every client's batch, side by side. */
    private static final String SPLIT = "split";

    private static final List<String> INSERT_WAYS = List.of(Peer.DIRECT, SPLIT, Peer.ROUTER);

    /** HAProxy carries the direct clients' bytes and merges nothing, so it shows what any proxy must cost. */
    private static final List<String> SCAN_WAYS = List.of(Peer.DIRECT, Peer.HAPROXY, Peer.ROUTER);

    /** What runs once a batch is slow to get compiled. */
    private static final int WARM_UPS = 40;

    static final Element TEXT = Element.of("x".repeat(1000));

    private final Testbed testbed;
    private final List<String> shards;
    private final Ranges ranges;
    private final KeyPattern key = KeyPattern.parse(Doc.of("_id", "hashed"));
    private final Map<String, Peer> relays = new HashMap<>();
    private int nextId;

    BulkCost(Testbed testbed) {
        this.testbed = testbed;
        this.shards = testbed.shardNames();
        this.ranges = Ranges.spread(key, shards, shards.size());
    }

    void run() throws IOException, InterruptedException {
        create("warming");
        Load.alternate(List.of(Peer.ROUTER), WARM_UPS / 2, 0, way -> insert(way, "warming", BATCHES_PER_CLIENT));
        Testbed.collection(testbed.router(), "warming").drop();
        create("inserted");
        report(
                "Unordered bulk insert, documents a second",
                Load.alternate(INSERT_WAYS, 1, ROUNDS, way -> insert(way, "inserted", BATCHES_PER_CLIENT)));
        Testbed.collection(testbed.router(), "inserted").drop();
        create("scanned");
        // Direct clients would each take a run of ids, and leave the merge nothing to interleave.
        insert(Peer.ROUTER, "scanned", SCANNED / BATCH / shards.size());
        try {
            for (String shard : shards) {
                relays.put(shard, Peer.haproxy(testbed.directory(), testbed.addressOf(shard)));
            }
            report("First scans of a new router, documents a second", scans("_id", 1));
            Load.alternate(List.of(Peer.ROUTER), WARM_UPS, 0, way -> scan(way, "_id"));
            for (String field : List.of("_id", "k")) {
                report("Scan sorted by " + field + ", documents a second", scans(field, 2));
            }
        } finally {
            relays.values().forEach(relay -> requireNonNull(relay.process()).destroy());
        }
    }

    private Map<String, List<Double>> scans(String field, int warmUps) {
        return Load.alternate(SCAN_WAYS, warmUps, ROUNDS, way -> scan(way, field));
    }

    /** What the router holds in the middle of a sorted scan. */
    void runMemory() {
        for (int count : List.of(SCANNED / 2, SCANNED * 5)) {
            String name = "held" + count;
            create(name);
            for (int done = 0; done < count; done += SCANNED / 2) {
                insert(Peer.ROUTER, name, SCANNED / 2 / BATCH / shards.size());
            }
            List<Long> heaps = new ArrayList<>();
            AtomicInteger seen = new AtomicInteger();
            try (RawClient client = new RawClient(testbed.process().address())) {
                client.scan(find(name, "k"), batch -> {
                    if (seen.addAndGet(batch.size()) > count / 4 * (heaps.size() + 1) && heaps.size() < 3) {
                        heaps.add(testbed.liveHeapMegabytes());
                    }
                });
            }
            RawClient.check(seen.get() == count, seen);
            System.out.printf("Live heap during a sorted scan of %,d documents: %s MB%n", count, heaps);
        }
    }

    private void create(String collection) {
        try (RawClient client = new RawClient(testbed.process().address())) {
            client.run(
                    Doc.of("shardCollection", Testbed.DATABASE + "." + collection, "key", key.toDoc(), "$db", "admin"));
            client.run(Doc.of(
                    "createIndexes",
                    collection,
                    "indexes",
                    List.of(Doc.of("key", Doc.of("k", 1), "name", "k")),
                    "$db",
                    Testbed.DATABASE));
        }
    }

    /** Directly or through the router there are as many clients as shards, and as many documents in a batch. */
    private double insert(String way, String collection, int batchesPerClient) {
        List<Callable<Integer>> clients = new ArrayList<>();
        int shares = way.equals(SPLIT) ? shards.size() : 1;
        int size = BATCH / shares;
        for (int i = 0; i < shards.size() * shares; i++) {
            String shard = shards.get(i % shards.size());
            List<List<Doc>> batches = Stream.generate(() -> batch(way.equals(Peer.ROUTER) ? null : shard, size))
                    .limit(batchesPerClient)
                    .toList();
            clients.add(() -> {
                try (RawClient client = new RawClient(address(way, shard))) {
                    batches.forEach(batch -> Points.insert(client, collection, batch));
                }
                return batches.size() * size;
            });
        }
        return perSecond(clients);
    }

    private List<Doc> batch(@Nullable String owner, int size) {
        return IntStream.generate(() -> nextId++)
                .filter(id -> owner == null
                        || ranges.ownerOf(requireNonNull(key.keyOf(Doc.of("_id", id))))
                                .equals(owner))
                .limit(size)
                .mapToObj(id -> new DocBuilder(1040)
                        .add("_id", id)
                        .add("k", id)
                        .add("text", TEXT)
                        .build())
                .toList();
    }

    /** The direct clients do not merge what they read. */
    private double scan(String way, String field) {
        AtomicInteger total = new AtomicInteger();
        double rate = perSecond((way.equals(Peer.ROUTER) ? shards.subList(0, 1) : shards)
                .stream()
                        .<Callable<Integer>>map(shard -> () -> {
                            long[] last = {-1};
                            AtomicInteger count = new AtomicInteger();
                            try (RawClient client = new RawClient(address(way, shard))) {
                                client.scan(find("scanned", field), batch -> {
                                    for (Doc document : batch) {
                                        long value = document.number(field, -1);
                                        RawClient.check(value > last[0] && document.size() > 1000, document);
                                        last[0] = value;
                                    }
                                    count.addAndGet(batch.size());
                                });
                            }
                            total.addAndGet(count.get());
                            return count.get();
                        })
                        .toList());
        RawClient.check(total.get() == SCANNED / BATCH / shards.size() * BATCH * shards.size(), total);
        return rate;
    }

    private static Doc find(String collection, String sortField) {
        return Doc.of("find", collection, "sort", Doc.of(sortField, 1), "$db", Testbed.DATABASE);
    }

    private InetSocketAddress address(String way, String shard) {
        return switch (way) {
            case Peer.DIRECT, SPLIT -> testbed.addressOf(shard);
            case Peer.HAPROXY -> requireNonNull(relays.get(shard)).address();
            default -> testbed.process().address();
        };
    }

    private static double perSecond(List<Callable<Integer>> clients) {
        long start = System.nanoTime();
        int count =
                Load.inParallel(clients).stream().mapToInt(Integer::intValue).sum();
        return count * 1e9 / (System.nanoTime() - start);
    }

    private static void report(String title, Map<String, List<Double>> rates) {
        Samples direct = new Samples(requireNonNull(rates.get(Peer.DIRECT)));
        System.out.println(title);
        rates.forEach((way, each) -> {
            Samples samples = new Samples(each);
            System.out.printf("  %-10s %-30s %s of direct%n", way, samples, samples.over(direct));
        });
    }
}
