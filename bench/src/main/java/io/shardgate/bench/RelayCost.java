package io.shardgate.bench;

import static java.util.Objects.requireNonNull;

import com.mongodb.WriteConcern;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.model.Filters;
import com.mongodb.client.model.Updates;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ThreadLocalRandom;
import java.util.function.BiFunction;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.ToDoubleFunction;
import java.util.stream.Stream;
import org.bson.RawBsonDocument;

/** Requests for one shard: directly, through HAProxy, through the router, and through any other proxies. */
final class RelayCost implements AutoCloseable {
    private static final int CONNECTIONS = 32;

    /** Many short turns, since a shared machine's speed changes from one second to the next. */
    private static final int ROUNDS = 45;

    private static final Duration TURN = Duration.ofMillis(400);

    /** The JVM's compiler has only a share of the cores, and needs this long for the first kind of request. */
    private static final Duration WARM_UP = Duration.ofSeconds(25);

    private static final String ALLOCATED = "event_loop_allocated_bytes_total";

    private final RouterJvm router;
    private final Peer haproxy;
    private final List<Peer> peers = new ArrayList<>();
    private final Map<Peer, List<RawClient>> connections = new HashMap<>();
    private final Chart chart = new Chart();

    RelayCost(Testbed testbed, List<String> others) throws IOException, InterruptedException {
        String shard = testbed.shardNames().get(0);
        router = testbed.process();
        Points.load(router.address());
        peers.add(new Peer(Peer.DIRECT, testbed.addressOf(shard), null));
        for (String other : others) {
            peers.add(Peer.other(other, testbed.uriOf(shard)));
        }
        haproxy = Peer.haproxy(testbed.directory(), testbed.addressOf(shard));
        peers.addAll(1, List.of(haproxy, router.asPeer()));
    }

    void runRaw(Path chartFile) throws IOException, InterruptedException {
        peers.forEach(peer -> connections.put(
                peer,
                Stream.generate(() -> new RawClient(peer.address()))
                        .limit(CONNECTIONS)
                        .toList()));
        flatOut(router.asPeer(), CONNECTIONS, client -> mixed(Points.reader(client), Points.updater(client)), WARM_UP);
        Map<Peer, List<Load.Turn>> reads = throughput("Reads a second, 32 connections", Points::reader);
        throughput("Updates a second, 32 connections", Points::updater);
        Map<Peer, List<Load.Turn>> alone =
                Load.alternate(peers, 0, ROUNDS, peer -> flatOut(peer, 1, Points::reader, TURN));
        report("Median read, one connection, µs", alone, Load.Turn::median);
        double half = Samples.of(requireNonNull(reads.get(haproxy)), Load.Turn::perSecond)
                        .median()
                / 2;
        Map<Peer, List<Load.Turn>> paced = Load.alternate(
                peers, 0, ROUNDS, peer -> Load.paced(peer, requesters(peer, CONNECTIONS, Points::reader), TURN, half));
        report("99th percentile at half of HAProxy's load, µs", paced, Load.Turn::p99);
        System.out.printf(
                "Heap allocated per request: %.0f bytes a read, %.0f an update%n",
                allocation(Points::reader), allocation(Points::updater));
        for (Peer peer : peers.subList(1, peers.size())) {
            System.out.printf("Resident memory of %s: %d MB%n", peer.name(), peer.residentMegabytes());
        }
        Files.writeString(chartFile, chart.toSvg());
        System.out.println("The chart is " + chartFile);
    }

    private Map<Peer, List<Load.Turn>> throughput(String title, Function<RawClient, Runnable> work) {
        flatOut(router.asPeer(), CONNECTIONS, work, WARM_UP.dividedBy(5));
        Map<Peer, List<Load.Turn>> turns =
                Load.alternate(peers, 1, ROUNDS, peer -> flatOut(peer, CONNECTIONS, work, TURN));
        report(title, turns, Load.Turn::perSecond);
        return turns;
    }

    private Load.Turn flatOut(Peer peer, int count, Function<RawClient, Runnable> work, Duration length) {
        return Load.flatOut(peer, requesters(peer, count, work), length);
    }

    private List<Runnable> requesters(Peer peer, int count, Function<RawClient, Runnable> work) {
        return requireNonNull(connections.get(peer)).stream()
                .limit(count)
                .map(work)
                .toList();
    }

    private static Runnable mixed(Runnable read, Runnable update) {
        return () -> (ThreadLocalRandom.current().nextInt(4) == 0 ? update : read).run();
    }

    private double allocation(Function<RawClient, Runnable> work) throws IOException, InterruptedException {
        double before = settledAllocation();
        long requests = flatOut(router.asPeer(), CONNECTIONS, work, TURN.multipliedBy(4))
                .requests();
        return (settledAllocation() - before) / requests;
    }

    /** The router brings that figure up to date four times a second. */
    private double settledAllocation() throws IOException, InterruptedException {
        Thread.sleep(300);
        return router.metric(ALLOCATED);
    }

    /** With sessions, cluster times and retryable writes, as applications send them. */
    void runDriver() {
        Map<Peer, MongoClient> clients = new LinkedHashMap<>();
        peers.forEach(peer -> clients.put(
                peer,
                MongoClients.create("mongodb://" + peer.address().getHostString() + ":"
                        + peer.address().getPort() + "/?directConnection=true&retryWrites=true")));
        try {
            driver("Java driver: reads a second, 32 threads", clients, points -> {
                int id = Points.anyId();
                RawBsonDocument found = points.find(Filters.eq(id)).first();
                RawClient.check(found != null && found.getInt32("_id").getValue() == id, id);
            });
            driver(
                    "Java driver: retryable updates a second, 32 threads",
                    clients,
                    points -> RawClient.check(
                            points.updateOne(Filters.eq(Points.anyId()), Updates.inc("k", 1))
                                            .getModifiedCount()
                                    == 1,
                            "no match"));
        } finally {
            clients.values().forEach(MongoClient::close);
        }
    }

    private void driver(String title, Map<Peer, MongoClient> clients, Consumer<MongoCollection<RawBsonDocument>> work) {
        BiFunction<Peer, Duration, Load.Turn> turn = (peer, length) -> {
            MongoCollection<RawBsonDocument> points = Testbed.collection(
                            requireNonNull(clients.get(peer)), Points.COLLECTION)
                    .withWriteConcern(WriteConcern.W1);
            return Load.flatOut(peer, Collections.nCopies(CONNECTIONS, () -> work.accept(points)), length);
        };
        Load.alternate(List.of(router.asPeer()), 1, 0, peer -> turn.apply(peer, WARM_UP.dividedBy(2)));
        report(title, Load.alternate(peers, 1, ROUNDS, peer -> turn.apply(peer, TURN)), Load.Turn::perSecond);
    }

    /** The ratio is the median of each round's own, since the machine's speed drifts. */
    private void report(String title, Map<Peer, List<Load.Turn>> turns, ToDoubleFunction<Load.Turn> figure) {
        System.out.println(title);
        Samples baseline = Samples.of(requireNonNull(turns.get(haproxy)), figure);
        Map<String, Samples> bars = new LinkedHashMap<>();
        turns.forEach((peer, each) -> {
            Samples samples = Samples.of(each, figure);
            bars.put(peer.name(), samples);
            System.out.printf(
                    "  %-13s %-26s %.2f of HAProxy   p50 %,.0f µs   p99 %,.0f µs   proxy CPU %.0f µs a request%n",
                    peer.name(),
                    samples,
                    samples.over(baseline).median(),
                    Samples.of(each, Load.Turn::median).median(),
                    Samples.of(each, Load.Turn::p99).median(),
                    Samples.of(each, Load.Turn::cpuPerRequest).median());
        });
        chart.add(title, bars);
    }

    @Override
    public void close() {
        connections.values().forEach(each -> each.forEach(RawClient::close));
        requireNonNull(haproxy.process()).destroy();
    }
}
