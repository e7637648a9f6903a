package io.shardgate.routing.aggregate;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.FenceRecord;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.routing.shard.Records;
import java.time.Duration;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.regex.Pattern;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The temporary collections of this router's aggregations, and the removal of those that nobody uses any more. */
final class Spools {
    private static final Logger LOG = LoggerFactory.getLogger(Spools.class);

    /** A name goes on with the router's id, a dot and a number. */
    private static final String PREFIX = "spool.";

    private static final Duration SWEEP_INTERVAL = Duration.ofSeconds(10);

    private final Cluster cluster;
    private final AtomicLong numbers = new AtomicLong();
    private final Set<String> inUse = ConcurrentHashMap.newKeySet();

    Spools(Cluster cluster) {
        this.cluster = cluster;
    }

    /** Sweeps for as long as the scheduler runs. */
    void startSweeping() {
        cluster.scheduler()
                .sleep(SWEEP_INTERVAL)
                .thenCompose(due -> Async.all(cluster.leases().liveShards(), this::sweep))
                .whenComplete((done, failure) -> {
                    if (failure != null) {
                        LOG.debug("Cannot sweep temporary collections: {}", Replies.describe(failure));
                    }
                    startSweeping();
                });
    }

    String reserve() {
        String name = PREFIX + cluster.leases().router() + "." + numbers.incrementAndGet();
        inUse.add(name);
        return name;
    }

    /** If the drop fails, a sweep repeats it. */
    CompletableFuture<Doc> drop(String shard, String name) {
        inUse.remove(name);
        return cluster.background().send(shard, Records.command(Doc.of("drop", name)));
    }

    private CompletableFuture<Void> sweep(String shard) {
        if (!Dialect.of(cluster.maps().current(), shard).has(Dialect.Feature.ROUTER_RECORDS)) {
            return Async.done();
        }
        Doc filter = Doc.of("name", Doc.of("$regex", "^" + Pattern.quote(PREFIX)));
        return cluster.background()
                .list(shard, Records.command(Doc.of("listCollections", 1, "nameOnly", true, "filter", filter)))
                // Leases are read after the names, so that a router that has just joined is not taken for a dead one.
                .thenCompose(entries -> entries.isEmpty()
                        ? Async.done()
                        : FenceRecord.read(cluster.background(), shard)
                                .thenCompose(record -> Async.inTurn(entries, entry -> {
                                    String name = entry.string("name");
                                    return record.isPresent() && isAbandoned(name, record.get())
                                            ? drop(shard, name)
                                            : Async.done();
                                })));
    }

    private boolean isAbandoned(String name, FenceRecord record) {
        String owner = name.substring(PREFIX.length()).split("\\.", -1)[0];
        return owner.equals(cluster.leases().router())
                ? !inUse.contains(name)
                : !record.routers().contains(owner);
    }
}
