package io.shardgate.proxy.chaos;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.chaos.CrashCluster.KEYS_PER_SHARD;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.ConnectionString;
import com.mongodb.MongoClientSettings;
import com.mongodb.MongoConnectionPoolClearedException;
import com.mongodb.MongoException;
import com.mongodb.MongoSocketException;
import com.mongodb.WriteConcern;
import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Deque;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Consumer;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.bson.Document;

/**
 * Clients that transfer money between accounts, move parcels from shard to shard, and increment the same parcels by
 * {@code _id} alone. Each write leaves its own name in the data, so that it can be counted afterwards.
 */
final class Workload implements AutoCloseable {
    private static final String DATABASE = "bank";
    private static final int ACCOUNTS = 60;
    private static final int OPENING_BALANCE = 1000;
    private static final int PARCELS = 6;
    private static final int HOST_UNREACHABLE = 6;

    private final CrashCluster cluster;
    private final Experience experience = new Experience();
    private final MongoClient client;
    private final MongoCollection<Document> accounts;
    private final MongoCollection<Document> ledger;
    private final MongoCollection<Document> parcels;
    private final ExecutorService threads = Executors.newCachedThreadPool();
    private final List<Worker> workers = new ArrayList<>();
    private final Set<String> acknowledged = ConcurrentHashMap.newKeySet();
    private final Set<String> unknown = ConcurrentHashMap.newKeySet();
    private final AtomicInteger serial = new AtomicInteger();
    private volatile boolean stopping;

    private record Worker(Future<?> end, AtomicInteger done) {}

    /** Starts at once. */
    Workload(CrashCluster cluster) {
        this.cluster = cluster;
        List.of("accounts", "ledger", "parcels").forEach(name -> cluster.shardCollection(DATABASE, name));
        client = MongoClients.create(MongoClientSettings.builder()
                .applyConnectionString(new ConnectionString(cluster.uri()))
                .writeConcern(WriteConcern.MAJORITY)
                .addCommandListener(experience)
                .build());
        accounts = client.getDatabase(DATABASE).getCollection("accounts");
        ledger = client.getDatabase(DATABASE).getCollection("ledger");
        parcels = client.getDatabase(DATABASE).getCollection("parcels");
        accounts.insertMany(IntStream.range(0, ACCOUNTS)
                .mapToObj(id -> account(id).append("balance", OPENING_BALANCE))
                .toList());
        parcels.insertMany(IntStream.range(0, PARCELS)
                .mapToObj(id -> new Document("_id", id)
                        .append("k", 0)
                        .append("count", 0)
                        .append("writes", List.of()))
                .toList());
        for (int i = 0; i < 3; i++) {
            run("transfer", this::transfer);
        }
        for (int i = 0; i < 2; i++) {
            List<Parcel> own = IntStream.range(i * PARCELS / 2, (i + 1) * PARCELS / 2)
                    .mapToObj(Parcel::new)
                    .toList();
            run("move", name -> own.get(random(own.size())).move(name));
            run("increment", this::increment);
        }
    }

    private void run(String kind, Consumer<String> write) {
        AtomicInteger done = new AtomicInteger();
        Future<?> end = threads.submit(() -> {
            while (!stopping) {
                String name = kind + serial.incrementAndGet();
                long start = System.nanoTime();
                try {
                    write.accept(name);
                    acknowledged.add(name);
                    done.incrementAndGet();
                } catch (MongoException e) {
                    if (!isOutage(e)) {
                        throw e;
                    }
                    unknown.add(name);
                    experience.surfaced(kind, e);
                }
                experience.took(kind, Duration.ofNanos(System.nanoTime() - start));
            }
        });
        workers.add(new Worker(end, done));
    }

    private static boolean isOutage(MongoException error) {
        return error instanceof MongoSocketException
                || error instanceof MongoConnectionPoolClearedException
                || error.getCode() == HOST_UNREACHABLE;
    }

    private static int random(int bound) {
        return ThreadLocalRandom.current().nextInt(bound);
    }

    private static Document account(int id) {
        return new Document("_id", id).append("k", id % 3 * KEYS_PER_SHARD + id);
    }

    /** The ledger's entry goes to any shard, and gets a new {@code _id} in each attempt so that a repeat would stay. */
    private void transfer(String name) {
        int from = random(ACCOUNTS);
        int to = (from + 3 * random(ACCOUNTS / 3) + 1 + random(2)) % ACCOUNTS;
        int amount = 1 + random(100);
        try (ClientSession session = client.startSession()) {
            session.withTransaction(() -> {
                add(session, from, -amount);
                add(session, to, amount);
                return ledger.insertOne(
                        session,
                        new Document("k", random(3) * KEYS_PER_SHARD)
                                .append("name", name)
                                .append("from", from)
                                .append("to", to)
                                .append("amount", amount));
            });
        }
    }

    private void add(ClientSession session, int id, int amount) {
        assertThat(accounts.updateOne(session, account(id), doc("{$inc: {balance: %s}}", amount))
                        .getModifiedCount())
                .as("account %s changed", id)
                .isOne();
    }

    private void increment(String name) {
        BsonDocument update = doc("{$inc: {count: 1}, $push: {writes: '%s'}}", name);
        assertThat(parcels.updateOne(doc("{_id: %s}", random(PARCELS)), update).getModifiedCount())
                .as("%s found its parcel", name)
                .isOne();
    }

    /** Only one thread moves it, and never to a key that it had before. */
    private final class Parcel {
        private final int id;

        /** The last key acknowledged, and the targets of moves of unknown outcome since. */
        private final Deque<Integer> possibleKeys = new ArrayDeque<>(List.of(0));

        private int moves;

        Parcel(int id) {
            this.id = id;
        }

        void move(String name) {
            // A move of unknown outcome may land late, so a miss rules no key out.
            for (int attempt = 0; attempt < 2; attempt++) {
                for (int from : List.copyOf(possibleKeys)) {
                    int to = (from / KEYS_PER_SHARD + 1 + random(2)) % 3 * KEYS_PER_SHARD + ++moves;
                    boolean certain = possibleKeys.size() == 1;
                    possibleKeys.addFirst(to);
                    if (tryMove(name, from, to)) {
                        possibleKeys.removeIf(key -> key != to);
                        return;
                    }
                    assertThat(certain)
                            .as("%s missed parcel %s at its only possible key %s", name, id, from)
                            .isFalse();
                    possibleKeys.removeFirst();
                }
            }
            throw new AssertionError(name + " found parcel " + id + " at none of " + possibleKeys);
        }

        private boolean tryMove(String name, int from, int to) {
            BsonDocument filter = doc("{_id: %s, k: %s}", id, from);
            BsonDocument update = doc("{$set: {k: %s}, $inc: {count: 1}, $push: {writes: '%s'}}", to, name);
            return random(2) == 0
                    ? parcels.updateOne(filter, update).getModifiedCount() == 1
                    : parcels.findOneAndUpdate(filter, update) != null;
        }
    }

    /** Waits until every thread has had that many more writes acknowledged, or one has failed. */
    void awaitProgress(int writes) throws ExecutionException, InterruptedException {
        Map<Worker, Integer> goals = new HashMap<>();
        workers.forEach(worker -> goals.put(worker, worker.done().get() + writes));
        await("progress")
                .atMost(CrashCluster.LIMIT)
                .pollInterval(Duration.ofMillis(20))
                .until(() -> workers.stream().anyMatch(worker -> worker.end().isDone())
                        || workers.stream().allMatch(worker -> worker.done().get() >= goals.get(worker)));
        for (Worker worker : workers) {
            if (worker.end().isDone()) {
                worker.end().get();
            }
        }
    }

    String report() {
        return acknowledged.size() + " acknowledged, " + unknown.size() + " unknown, " + experience.report();
    }

    /** Lets each thread end the write that it is in. */
    void finish() throws ExecutionException, InterruptedException {
        stopping = true;
        await("the last writes")
                .atMost(CrashCluster.LIMIT)
                .until(() -> workers.stream().allMatch(worker -> worker.end().isDone()));
        for (Worker worker : workers) {
            worker.end().get();
        }
    }

    /** Holds what the shards store against what the clients were told. */
    void audit() {
        List<String> applied = new ArrayList<>();
        int[] balances = new int[ACCOUNTS];
        Arrays.fill(balances, OPENING_BALANCE);
        for (Document entry : cluster.stored(DATABASE, "ledger")) {
            applied.add(entry.getString("name"));
            balances[entry.getInteger("from")] -= entry.getInteger("amount");
            balances[entry.getInteger("to")] += entry.getInteger("amount");
        }
        List<Document> storedAccounts = cluster.stored(DATABASE, "accounts");
        assertThat(storedAccounts.stream()
                        .mapToInt(each -> each.getInteger("balance"))
                        .sum())
                .as("the total")
                .isEqualTo(ACCOUNTS * OPENING_BALANCE);
        assertThat(storedAccounts)
                .containsExactlyInAnyOrderElementsOf(IntStream.range(0, ACCOUNTS)
                        .mapToObj(id -> account(id).append("balance", balances[id]))
                        .toList());

        List<Document> storedParcels = cluster.stored(DATABASE, "parcels");
        assertThat(storedParcels.stream().map(each -> each.getInteger("_id")))
                .containsExactlyInAnyOrderElementsOf(
                        IntStream.range(0, PARCELS).boxed().toList());
        for (Document parcel : storedParcels) {
            List<String> writes = parcel.getList("writes", String.class);
            assertThat(parcel.getInteger("count")).isEqualTo(writes.size());
            applied.addAll(writes);
        }

        Set<String> once = new HashSet<>();
        assertThat(applied.stream().filter(name -> !once.add(name)))
                .as("applied twice")
                .isEmpty();
        assertThat(acknowledged.stream().filter(name -> !once.contains(name)))
                .as("lost")
                .isEmpty();
        assertThat(once.stream().filter(name -> !acknowledged.contains(name) && !unknown.contains(name)))
                .as("applied unasked")
                .isEmpty();
    }

    @Override
    public void close() {
        stopping = true;
        threads.shutdownNow();
        client.close();
    }
}
