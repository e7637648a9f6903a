package io.shardgate.routing.admin;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.FenceRecord;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.routing.shard.Records;
import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.UUID;
import java.util.function.Function;

/**
 * Orders the commands that change a sharded collection's indexes and options, across routers, so that every shard sees them
 * in one order. Reads and writes never look at it. Builds share the lock; anything else holds it alone.
 *
 * <p>A holder writes its record and then finds no rival's, so of two rivals at least one sees the other. A record counts for
 * as long as its router has a lease.
 */
public final class DefinitionLock {
    public static final String COLLECTION = "definitionLocks";

    /** Others wait for as long as the record stands, so its removal outlasts any likely outage. */
    private static final Duration RELEASE_PATIENCE = Duration.ofDays(1);

    private final Cluster cluster;
    private final String shard;
    private final Doc record;

    private DefinitionLock(Operation operation, String shard, boolean shared) {
        this.cluster = operation.cluster();
        this.shard = shard;
        this.record = Doc.of(
                "_id", UUID.randomUUID(),
                "format", Records.FORMAT,
                "namespace", operation.command().namespace().toString(),
                "router", cluster.leases().router(),
                "shared", shared);
    }

    /** Runs the work under the lock. It gets a check that throws if the lock was lost with the router's lease. */
    static <T> T holding(Operation operation, boolean shared, Deadline deadline, Function<Runnable, T> work) {
        String shard = operation.map().shardNames().stream()
                .filter(name -> Dialect.of(operation.map(), name).has(Dialect.Feature.ROUTER_RECORDS))
                .findFirst()
                .orElse(null);
        if (shard == null) {
            return work.apply(() -> {});
        }
        for (int attempt = 0; ; attempt++) {
            DefinitionLock lock = new DefinitionLock(operation, shard, shared);
            Async.await(lock.cluster.leases().await(shard, Long.MAX_VALUE));
            if (!lock.hasRival()) {
                try {
                    lock.cluster.run(shard, Records.durable(Records.insert(COLLECTION, List.of(lock.record))));
                    if (!lock.hasRival()) {
                        return work.apply(lock::checkHeld);
                    }
                } finally {
                    lock.release();
                }
            }
            if (deadline.hasPassed()) {
                throw (operation.command().body().number("maxTimeMS", 0) > 0
                                ? ErrorCode.MAX_TIME_MS_EXPIRED
                                : ErrorCode.LOCK_BUSY)
                        .error("another command is changing the indexes or options of "
                                + operation.command().namespace() + "; wait for it, or end it with killOp");
            }
            Async.await(lock.cluster.scheduler().backOff(attempt));
        }
    }

    private boolean hasRival() {
        List<Doc> rivals = cluster.list(shard, Records.find(COLLECTION, record.only("namespace"))).stream()
                .map(Records::readable)
                .filter(other -> !other.only("_id").equals(record.only("_id")))
                .filter(other -> !(other.flag("shared") && record.flag("shared")))
                .toList();
        if (rivals.isEmpty()) {
            return false;
        }
        Set<String> routers = Async.await(FenceRecord.read(cluster.background(), shard))
                .map(FenceRecord::routers)
                .orElse(Set.of());
        rivals.stream()
                .filter(rival -> !routers.contains(rival.string("router")))
                .forEach(dead -> cluster.run(shard, Records.durable(Records.delete(COLLECTION, dead.only("_id")))));
        return true;
    }

    private void checkHeld() {
        if (cluster.list(shard, Records.find(COLLECTION, record.only("_id"))).isEmpty()) {
            throw ErrorCode.CONFLICTING_OPERATION_IN_PROGRESS.error(
                    "this router's lease lapsed, and another command changed " + record.string("namespace")
                            + " meanwhile; repeat this one");
        }
    }

    /** Does not wait: the client's next command would only poll a moment longer. */
    private void release() {
        Async.retry(
                cluster.scheduler().after(RELEASE_PATIENCE),
                error -> Replies.isRetriable(error) || ErrorCode.WRITE_CONCERN_FAILED.isIn(error),
                () -> cluster.background()
                        .call(shard, Records.durable(Records.delete(COLLECTION, record.only("_id")))));
    }
}
