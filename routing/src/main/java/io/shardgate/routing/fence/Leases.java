package io.shardgate.routing.fence;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Nudger;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.shard.Shards;
import io.shardgate.routing.shard.Signal;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/** This router's leases on all shards. */
public final class Leases {
    /** How long a request waits for a shard, which is longer than an election takes by default. */
    public static final Duration PATIENCE = Duration.ofSeconds(20);

    private static final Duration LAST_WORK = Duration.ofSeconds(1);

    private final String router;
    private final Sender sender;
    private final Scheduler scheduler;
    private final MapKeeper maps;
    private final Permits permits;
    private final Nudger nudger;
    private final Map<String, Lease> leases = new ConcurrentHashMap<>();
    private final Signal renewed = new Signal();
    private final AtomicReference<Lease.@Nullable Statement> announced = new AtomicReference<>();
    private volatile boolean closed;

    public Leases(String router, Shards shards, Scheduler scheduler, MapKeeper maps, Permits permits, Nudger nudger) {
        this.router = router;
        this.sender = shards.on(Lane.CONTROL);
        this.scheduler = scheduler;
        this.maps = maps;
        this.permits = permits;
        this.nudger = nudger;
        maps.afterInstall(this::announce);
        permits.onDrained(this::announce);
    }

    /** The id of this run of the router. */
    public String router() {
        return router;
    }

    /** Renews every lease; call it once a second. The future tells when each try has ended. */
    public CompletableFuture<?> renewAll() {
        ShardMap map = maps.current();
        if (map.shards().isEmpty() || !map.changes().isEmpty()) {
            maps.refreshSoon();
        }
        return closed
                ? Async.done()
                : Async.all(map.shardNames(), shard -> lease(shard).renew());
    }

    /** Renews one lease now. */
    public void renew(String shard) {
        if (!closed) {
            lease(shard).renew();
        }
    }

    /** Whether work planned by that version of the map may use the shard now. */
    public boolean allows(String shard, long mapVersion) {
        Lease.Grant grant = grant(shard);
        return grant != null && mapVersion >= grant.floor();
    }

    /** Waits for a live lease, and says whether it allows that version. If not, the map may have changed unseen. */
    public CompletableFuture<Boolean> await(String shard, long mapVersion) {
        if (allows(shard, mapVersion)) {
            return completedFuture(true);
        }
        return renewed.await(() -> isLive(shard), scheduler.after(PATIENCE)).thenApply(live -> {
            if (!live) {
                Doc problem = lease(shard).problem();
                throw ErrorCode.HOST_UNREACHABLE.error("the router has no lease on shard " + shard
                        + (problem == null ? "" : ": " + problem.string("errmsg", "")));
            }
            return allows(shard, mapVersion);
        });
    }

    public boolean isLive(String shard) {
        return grant(shard) != null;
    }

    /** The shards that can be used now, in the map's order. */
    public List<String> liveShards() {
        return maps.current().shardNames().stream().filter(this::isLive).toList();
    }

    /** The shard's fence record as of the last renewal, if the lease is live. */
    public Optional<FenceRecord> record(String shard) {
        return Optional.ofNullable(grant(shard)).map(Lease.Grant::record);
    }

    /** The error that the shard's last renewal ended with. */
    public Optional<Doc> problem(String shard) {
        return Optional.ofNullable(lease(shard).problem());
    }

    /** Whether some shard can be asked, and none of those that can knows the router. */
    boolean isGone(String other) {
        List<FenceRecord> records = leases.keySet().stream()
                .flatMap(shard -> record(shard).stream())
                .toList();
        return !records.isEmpty()
                && records.stream().noneMatch(record -> record.routers().contains(other));
    }

    /** Gives the leases up once all work has ended. If some goes on, a write may yet land, so they are left to lapse. */
    public CompletableFuture<?> close() {
        Deadline deadline = scheduler.after(LAST_WORK);
        return Async.repeat(() -> permits.isIdle() || deadline.hasPassed()
                        ? completedFuture(false)
                        : scheduler.sleep(Duration.ofMillis(5)).thenApply(due -> true))
                .thenCompose(waited -> {
                    closed = true;
                    boolean idle = permits.isIdle();
                    return Async.all(leases.values(), lease -> lease.close(idle).thenApply(done -> true));
                });
    }

    private Lease.@Nullable Grant grant(String shard) {
        Lease lease = leases.get(shard);
        return lease == null ? null : lease.live();
    }

    private Lease lease(String shard) {
        return leases.computeIfAbsent(
                shard, name -> new Lease(name, router, sender, scheduler, this::statement, this::onRenewed));
    }

    private Lease.Statement statement() {
        ShardMap map = maps.current();
        return new Lease.Statement(map.id(), map.version(), permits.draining(map));
    }

    /** Renews at once if there is news, so that a pause lasts milliseconds rather than a renewal interval. */
    private void announce() {
        Lease.Statement news = statement();
        if (!news.equals(announced.getAndSet(news))) {
            renewAll();
        }
    }

    private void onRenewed(String shard, Doc reply) {
        nudger.committed(shard, reply);
        if (reply.doc("value").number("minVersion", 0) > maps.current().version()) {
            maps.refreshSoon();
        }
        renewed.fire();
    }
}
