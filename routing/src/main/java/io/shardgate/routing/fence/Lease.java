package io.shardgate.routing.fence;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.shard.Sender;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.function.BiConsumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** This router's lease on one shard, and its watch over the other routers' leases there. One write runs at a time. */
final class Lease {
    static final Duration DURATION = Duration.ofSeconds(4);

    /** Longer than the duration by a margin for clocks that run at different rates. */
    private static final long LAPSE_NANOS = DURATION.plusMillis(250).toNanos();

    private static final long RENEWAL_NANOS = Duration.ofSeconds(1).toNanos();

    private static final Logger LOG = LoggerFactory.getLogger(Lease.class);

    /** What the router tells the shards: the map version it has, the changes that it still holds up, and its address. */
    record Statement(
            String mapId,
            long version,
            List<String> draining,
            @Nullable String address) {}

    /** The lease lasts until {@code expires}, for maps from {@code floor} on. */
    record Grant(long expires, long floor, FenceRecord record) {}

    private record Sighting(long beat, long since) {}

    private final String shard;
    private final String router;
    private final Sender sender;
    private final Scheduler scheduler;
    private final Supplier<Statement> statement;
    private final BiConsumer<String, Doc> onRenewed;

    private final Exposures exposures = new Exposures();
    private long writingSince;
    private volatile @Nullable Grant grant;
    private volatile @Nullable Doc problem;

    private @Nullable CompletableFuture<Void> writing;
    private boolean wanted;
    private boolean closed;

    // Only the one running write touches these.
    private Map<String, Sighting> sightings = Map.of();
    private @Nullable Long term;
    private long beat;

    Lease(
            String shard,
            String router,
            Sender sender,
            Scheduler scheduler,
            Supplier<Statement> statement,
            BiConsumer<String, Doc> onRenewed) {
        this.shard = shard;
        this.router = router;
        this.sender = sender;
        this.scheduler = scheduler;
        this.statement = statement;
        this.onRenewed = onRenewed;
    }

    /** Null unless the lease is live. */
    @Nullable
    Grant live() {
        Grant held = grant;
        return held != null && held.expires() - scheduler.nanoTime() > 0 ? held : null;
    }

    Exposures exposures() {
        return exposures;
    }

    /** Whether the last renewal failed, or this one is taking long. */
    synchronized boolean isStruggling() {
        return problem != null || (writing != null && scheduler.nanoTime() - writingSince > RENEWAL_NANOS);
    }

    /** The error that the last renewal ended with. */
    @Nullable
    Doc problem() {
        return problem;
    }

    /** Renews now, or as soon as the running write ends. The future tells when that write has ended, and never fails. */
    CompletableFuture<Void> renew() {
        CompletableFuture<Void> ended = new CompletableFuture<>();
        synchronized (this) {
            if (closed || writing != null) {
                wanted = !closed;
                return writing == null ? Async.done() : writing;
            }
            writing = ended;
            writingSince = scheduler.nanoTime();
        }
        Async.call(this::write).whenComplete((done, failure) -> {
            report(failure == null ? null : Replies.of(failure));
            boolean again;
            synchronized (this) {
                again = wanted;
                wanted = false;
                writing = null;
            }
            ended.complete(null);
            if (again) {
                renew();
            }
        });
        return ended;
    }

    /** Stops renewing. Giving the lease up spares changes the wait for it to lapse. */
    CompletableFuture<?> close(boolean giveUp) {
        synchronized (this) {
            closed = true;
        }
        return renew().thenCompose(ended -> {
            boolean held = giveUp && live() != null;
            grant = null;
            return held ? sender.send(shard, FenceRecord.giveUp(router)) : completedFuture(Replies.OK);
        });
    }

    private CompletableFuture<Void> write() {
        long sent = scheduler.nanoTime();
        Statement stated = statement.get();
        Exposures.Statement exposed = exposures.statement();
        beat++;
        long newTerm = term == null ? beat : term;
        Doc lease = Doc.of("term", newTerm, "beat", beat, "version", stated.version(), "draining", stated.draining())
                .with("address", stated.address())
                .with(
                        "exposed",
                        exposed.open().isEmpty()
                                ? null
                                : exposed.open().stream().map(Exposure::toDoc).toList());
        return sender.call(shard, FenceRecord.putLease(stated.mapId(), shard, router, term, lease))
                .thenCompose(reply -> {
                    if (reply.doc("value").isEmpty()) {
                        return lost();
                    }
                    FenceRecord record = new FenceRecord(reply.doc("value"));
                    Grant previous = grant;
                    // Under an unbroken lease every change has waited for us. Otherwise any may have passed us by.
                    long floor = term == null || previous == null ? record.minVersion() : previous.floor();
                    term = newTerm;
                    grant = new Grant(sent + DURATION.toNanos(), floor, record);
                    exposures.stored(exposed);
                    onRenewed.accept(shard, reply);
                    return removeLapsed(record, previous == null || previous.expires() - scheduler.nanoTime() <= 0);
                });
    }

    private CompletableFuture<Void> lost() {
        grant = null;
        if (term == null) {
            // Reading the record refuses a newer format, which is the other possible cause.
            return FenceRecord.read(sender, shard).thenAccept(record -> {
                throw ErrorCode.ILLEGAL_OPERATION.error(
                        "the replica set at the address of shard " + shard
                                + " is not marked as that shard of this map; check that the map and the address are the right ones");
            });
        }
        LOG.warn("The lease on shard {} had lapsed; taking a new one", shard);
        term = null;
        return write();
    }

    /** After an outage of our own the others may have had one too, so they get a full lease to come back. */
    private CompletableFuture<Void> removeLapsed(FenceRecord record, boolean afterOutage) {
        long now = scheduler.nanoTime();
        Map<String, Sighting> seen = new HashMap<>();
        for (Element lease : record.leases()) {
            long itsBeat = lease.asDoc().number("beat", 0);
            Sighting earlier = sightings.get(lease.name());
            boolean still = !afterOutage && earlier != null && earlier.beat() == itsBeat;
            seen.put(lease.name(), still ? earlier : new Sighting(itsBeat, now));
        }
        sightings = seen;
        seen.values().forEach(sighting -> renewAtLapse(sighting.since() + LAPSE_NANOS - now));
        return Async.inTurn(
                seen.entrySet(),
                entry -> now - entry.getValue().since() > LAPSE_NANOS
                        ? sender.call(
                                shard,
                                FenceRecord.lapse(
                                        entry.getKey(), entry.getValue().beat()))
                        : Async.done());
    }

    /** A dead router's locks and commits wait for its lease to go, so that is not left to the next regular renewal. */
    private void renewAtLapse(long nanosLeft) {
        if (nanosLeft >= 0 && nanosLeft < RENEWAL_NANOS) {
            scheduler.schedule(Duration.ofNanos(nanosLeft + 1), this::renew);
        }
    }

    private void report(@Nullable Doc error) {
        if (error != null && problem == null) {
            LOG.warn("Cannot renew the lease on shard {}: {}", shard, error.string("errmsg", ""));
        } else if (error == null && problem != null) {
            LOG.info("Shard {} is back", shard);
        }
        problem = error;
    }
}
