package io.shardgate.routing.fence;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Nudger;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.shard.Shards;
import io.shardgate.routing.shard.Signal;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Shard;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.BooleanSupplier;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** This router's leases on all shards. */
public final class Leases {
    /** How long a request waits for a shard, which is longer than an election takes by default. */
    public static final Duration PATIENCE = Duration.ofSeconds(20);

    /** How long a lease lasts. */
    public static final Duration DURATION = Lease.DURATION;

    private static final Duration REVIEW = Duration.ofMillis(50);
    private static final Duration LAST_WORK = Duration.ofSeconds(1);
    private static final Duration AFTER_REMOVAL = Duration.ofSeconds(4);

    /** This router's return to a shard that had removed its lease. A request leaves a pool's queue within the patience. */
    private record Return(
            long term, BooleanSupplier olderWorkEnded, BooleanSupplier exposuresEnded, Deadline queuesEmpty) {}

    /** A removed shard. It owned nothing, so work by the maps that its lease last allowed may still end there. */
    private record Gone(long floor, long removedIn, Deadline lastWork) {}

    private final String router;
    private final Sender sender;
    private final Scheduler scheduler;
    private final MapKeeper maps;
    private final Permits permits;
    private final Nudger nudger;
    private final Map<String, Lease> leases = new ConcurrentHashMap<>();
    private final Map<String, Return> returns = new ConcurrentHashMap<>();
    private final Map<String, Gone> gone = new ConcurrentHashMap<>();
    private final Signal renewed = new Signal();
    private final AtomicReference<Lease.@Nullable Statement> announced = new AtomicReference<>();
    private volatile @Nullable String address;
    private final AtomicBoolean reviewDue = new AtomicBoolean();
    private volatile boolean closed;

    public Leases(String router, Shards shards, Scheduler scheduler, MapKeeper maps, Permits permits, Nudger nudger) {
        this.router = router;
        this.sender = shards.on(Lane.CONTROL);
        this.scheduler = scheduler;
        this.maps = maps;
        this.permits = permits;
        this.nudger = nudger;
        maps.beforeInstall(this::followShards);
        maps.afterInstall(this::announce);
        permits.onDrained(this::announce);
    }

    /** The id of this run of the router. */
    public String router() {
        return router;
    }

    /** Sets the host and port that the leases state from now on, for people to tell routers apart by. */
    public void introduce(String hostAndPort) {
        address = hostAndPort;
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
        if (grant != null) {
            return mapVersion >= grant.floor();
        }
        Gone removed = gone.get(shard);
        return removed != null && mapVersion >= removed.floor() && mapVersion < removed.removedIn();
    }

    /** Whether the shard was removed, and the commands that were on their way to it have had time to end. */
    public boolean isLongGone(String shard) {
        Gone removed = gone.get(shard);
        return removed != null && removed.lastWork().hasPassed();
    }

    /** Gives up the leases on the shards that the next map lacks. A later shard of the same name starts afresh. */
    private void followShards(ShardMap next) {
        for (Shard shard : maps.current().shards()) {
            if (!next.stillHas(shard)) {
                Lease.Grant last = grant(shard.name());
                gone.put(
                        shard.name(),
                        new Gone(
                                last == null ? Long.MAX_VALUE : last.floor(),
                                next.version(),
                                scheduler.after(AFTER_REMOVAL)));
                returns.remove(shard.name());
                // It stays listed, so that late work cannot start another.
                lease(shard.name()).close(next.shard(shard.name()) == null);
                scheduler.schedule(Duration.ZERO, renewed::fire);
            }
        }
        for (String shard : next.shardNames()) {
            if (gone.containsKey(shard)) {
                leases.remove(shard);
                gone.remove(shard);
            }
        }
    }

    /** Waits for a live lease, and says whether it allows that version. If not, the map may have changed unseen. */
    public CompletableFuture<Boolean> await(String shard, long mapVersion) {
        return await(shard, mapVersion, 0);
    }

    /** The same, for no longer than a command's maxTimeMS unless that is zero. */
    CompletableFuture<Boolean> await(String shard, long mapVersion, long maxTimeMillis) {
        if (allows(shard, mapVersion)) {
            return completedFuture(true);
        }
        return awaitRenewal(shard, () -> isLive(shard) || gone.containsKey(shard), maxTimeMillis)
                .thenApply(done -> {
                    Gone removed = gone.get(shard);
                    if (removed != null && mapVersion >= removed.removedIn()) {
                        throw ErrorCode.SHARD_NOT_FOUND.error("shard " + shard + " has been removed");
                    }
                    return allows(shard, mapVersion);
                });
    }

    private CompletableFuture<Void> awaitRenewal(String shard, BooleanSupplier condition, long maxTimeMillis) {
        boolean ownLimit = maxTimeMillis > 0 && maxTimeMillis < PATIENCE.toMillis();
        Deadline deadline = scheduler.after(ownLimit ? Duration.ofMillis(maxTimeMillis) : PATIENCE);
        return renewed.await(condition, deadline).thenAccept(met -> {
            if (!met) {
                Doc problem = lease(shard).problem();
                String cause = "the router has no lease on shard " + shard
                        + (problem == null ? "" : ": " + problem.string("errmsg", ""));
                throw new CommandException(
                        ownLimit ? Replies.outOfTime(cause) : ErrorCode.HOST_UNREACHABLE.reply(cause));
            }
        });
    }

    /** Runs work that no guard could stop, while the lease says so. The work must check the lease before it sends. */
    public <T> CompletableFuture<T> exposed(
            String shard, Exposure exposure, long maxTimeMillis, Supplier<CompletableFuture<T>> work) {
        Exposures exposures = lease(shard).exposures();
        long opened = exposures.open(exposure);
        renew(shard);
        return Async.always(
                awaitRenewal(shard, () -> exposures.isStored(opened), maxTimeMillis)
                        .thenCompose(done -> work.get()),
                () -> {
                    long withdrawn = exposures.close(opened);
                    renew(shard);
                    // Waited for, so that a router which stalls after its answer holds up no change.
                    return isLive(shard)
                            ? renewed.await(() -> exposures.isStored(withdrawn), scheduler.after(LAST_WORK))
                            : Async.done();
                });
    }

    /**
     * Waits until nothing that was planned under a lost lease can still be queued for the shard. A new primary has seen no
     * connection of this router's, so the others may have taken it for dead and lifted their guards.
     */
    public CompletableFuture<?> awaitOlderWork(String shard) {
        Return back = returns.get(shard);
        return back == null ? Async.done() : renewed.await(back.olderWorkEnded(), back.queuesEmpty());
    }

    /** The live shards that answer promptly, in the map's order. */
    public List<String> responsiveShards() {
        return liveShards().stream()
                .filter(shard -> !lease(shard).isStruggling())
                .toList();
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

    /** Whether, at the last renewal, no router that uses the shard had work left from before the move's present phase. */
    public boolean olderWorkHasEnded(String shard, Move move) {
        return record(shard)
                .filter(record -> record.confirms(move.version(), move.id()))
                .isPresent();
    }

    /** The highest version of the map that a shard with a live lease demands. */
    public long highestFloor() {
        return leases.keySet().stream()
                .flatMap(shard -> record(shard).stream())
                .mapToLong(FenceRecord::minVersion)
                .max()
                .orElse(0);
    }

    /** The error that the shard's last renewal ended with. */
    public Optional<Doc> problem(String shard) {
        return Optional.ofNullable(lease(shard).problem());
    }

    /** Whether some shard can be asked, and none of those that can knows the router. */
    public boolean isGone(String other) {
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
        return new Lease.Statement(map.id(), map.version(), permits.draining(map), address);
    }

    /** Renews at once if there is news, so that a pause lasts milliseconds rather than a renewal interval. */
    private void announce() {
        Lease.Statement news = statement();
        if (!news.equals(announced.getAndSet(news))) {
            renewAll();
        }
        // Nothing tells when the last cursor that holds up a move has ended.
        if (!news.draining().isEmpty() && !closed && reviewDue.compareAndSet(false, true)) {
            scheduler.schedule(REVIEW, () -> {
                reviewDue.set(false);
                announce();
            });
        }
    }

    private void onRenewed(String shard, Doc reply) {
        nudger.committed(shard, reply);
        settleLapse(shard, new FenceRecord(reply.doc("value")));
        if (reply.doc("value").number("minVersion", 0) > maps.current().version()) {
            maps.refreshSoon();
        }
        renewed.fire();
    }

    /** Clears this router's own lapse once the work that was under way when it came back has ended. */
    private void settleLapse(String shard, FenceRecord record) {
        long term = record.leases().doc(router).number("term", 0);
        Return back = returns.get(shard);
        if (back == null || back.term() != term) {

            Deadline queuesEmpty = scheduler.after(back == null ? Duration.ZERO : PATIENCE.plus(LAST_WORK));
            back = new Return(
                    term,
                    permits.whenEnded(record.minVersion()),
                    lease(shard).exposures().whenEnded(),
                    queuesEmpty);
            returns.put(shard, back);
        }
        Element lapse = record.lapsed().get(router);
        if (lapse != null
                && back.olderWorkEnded().getAsBoolean()
                && back.exposuresEnded().getAsBoolean()) {
            sender.send(shard, FenceRecord.forget(lapse));
        }
    }
}
