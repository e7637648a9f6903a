package io.shardgate.routing.transaction;

import static java.util.concurrent.CompletableFuture.completedFuture;
import static java.util.concurrent.CompletableFuture.failedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.shard.Sender;
import java.time.Duration;
import java.time.Instant;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Finds the commits and transactions that no router is looking after, and ends them. */
public final class Recovery {
    /** A router's connections carry this and its id as their application name, which tells whose a transaction is. */
    public static final String APPLICATION_PREFIX = "shardgate/";

    /** The records that keep a router from writing for a move that it has lost. */
    public static final String MOVES = "moves";

    private static final Logger LOG = LoggerFactory.getLogger(Recovery.class);

    /** A live router gets this long to finish a commit, or to give it up, before others step in. */
    private static final Duration OVERDUE = Duration.ofSeconds(15);

    /** Lets the commits that are merely under way end by themselves before a shard is cleared. */
    private static final Duration COURTESY = Duration.ofMillis(250);

    /** Outlasts a session, and so any retry. */
    private static final Duration RETENTION = Duration.ofHours(1);

    private static final int SWEEPS_PER_FULL_SWEEP = 10;

    private final String router;
    private final Sender sender;
    private final Scheduler scheduler;
    private final Resolver resolver;
    private final Committer committer;
    private final Map<String, Watch> watches = new ConcurrentHashMap<>();

    /** What the sweeps of one shard remember. They run one at a time. */
    private static final class Watch {
        final AtomicBoolean sweeping = new AtomicBoolean();
        final Set<String> resolving = ConcurrentHashMap.newKeySet();
        Map<String, Deadline> due = Map.of();
        Set<String> routers = Set.of();
        int sweeps;
        volatile int stuck;

        /** The commits that more than one sweep has seen, each with the end of its router's time. */
        volatile Map<String, Deadline> lingering = Map.of();
    }

    /** The sender must not wait for a shard's gate. */
    public Recovery(String router, Sender sender, Scheduler scheduler, Transactions transactions) {
        this.router = router;
        this.sender = sender;
        this.scheduler = scheduler;
        this.resolver = transactions.resolver();
        this.committer = transactions.committer();
    }

    /** Creates the router's collections, which a transaction at a snapshot cannot do. Safe to repeat. */
    public CompletableFuture<?> createCollections(String shard) {
        List<Command> commands = List.of(
                index(Intent.COLLECTION, "_id", null),
                index(Scratch.COLLECTION, "_id", null),
                index(Intent.MARKERS, "at", null),
                index(MOVES, "at", Duration.ofDays(90)),
                index(Decision.COLLECTION, "finishedAt", RETENTION),
                index(RetryLog.CLAIMS, "at", RetryLog.RETENTION),
                index(RetryLog.RESULTS, "at", RetryLog.RETENTION));
        return Async.all(commands, command -> sender.call(shard, command));
    }

    private static Command index(String collection, String field, @Nullable Duration expiry) {
        Doc index = Doc.of(
                "key",
                Doc.of(field, 1),
                "name",
                field.equals("_id") ? "_id_" : field,
                "expireAfterSeconds",
                expiry == null ? null : expiry.toSeconds());
        return Records.durable(Records.command(Doc.of("createIndexes", collection, "indexes", List.of(index))));
    }

    /**
     * Ends every commit that has an intent on the shard now. A new primary needs this before it takes writes: it has
     * lost the open halves and their locks, and a write could change their documents before they are written again.
     */
    public CompletableFuture<?> clear(String shard) {
        return intents(shard, Intent.UNFINISHED)
                .thenCompose(first -> first.isEmpty()
                        ? Async.done()
                        : scheduler
                                .sleep(COURTESY)
                                .thenCompose(due -> intents(shard, Intent.UNFINISHED))
                                .thenCompose(later -> Async.all(
                                        later.stream().filter(first::contains).toList(),
                                        intent -> resolveUnlessStuck(shard, intent)))
                                .thenAccept(done -> {}));
    }

    private CompletableFuture<Boolean> resolveUnlessStuck(String shard, Intent intent) {
        return resolver.resolve(shard, intent)
                .exceptionallyCompose(failure -> intents(shard, intent.byId().plus(Intent.UNFINISHED))
                        .thenCompose(left -> left.isEmpty() || ErrorCode.OPERATION_FAILED.isIn(Replies.of(failure))
                                ? completedFuture(true)
                                : failedFuture(failure)));
    }

    /** Looks over one shard; call it once a second. {@code routers} reads who holds a lease there. Never fails. */
    public CompletableFuture<?> sweep(String shard, Supplier<CompletableFuture<Set<String>>> routers) {
        Watch watch = watches.computeIfAbsent(shard, name -> new Watch());
        if (!watch.sweeping.compareAndSet(false, true)) {
            return Async.done();
        }
        boolean full = watch.sweeps++ % SWEEPS_PER_FULL_SWEEP == 0;
        // Leases are read after the intents, so that a router that has just joined is not taken for a dead one.
        return sender.list(shard, Records.find(Intent.COLLECTION, Doc.EMPTY))
                .thenCompose(stored -> routers.get().thenCompose(alive -> {
                    boolean departure = !alive.containsAll(watch.routers);
                    watch.routers = alive;
                    resolveAbandoned(shard, watch, stored, full);
                    return full || departure ? abortOrphans(shard, routers) : Async.done();
                }))
                .thenCompose(done -> full ? tidy(shard) : Async.done())
                .handle((done, failure) -> {
                    if (failure != null) {
                        watch.sweeps = 0;
                        LOG.debug("Cannot sweep shard {}: {}", shard, Replies.describe(failure));
                    }
                    watch.sweeping.set(false);
                    return true;
                });
    }

    /** Whether a commit that any of these shards records still needs that one, if only for its clean-up. */
    public CompletableFuture<Boolean> involves(String shard, List<String> shards) {
        Doc unfinished = Doc.of("finishedAt", Element.NULL, "committed", true);
        return Async.all(shards, each -> {
                    boolean own = each.equals(shard);
                    Command intents = Records.find(Intent.COLLECTION, own ? Doc.EMPTY : Doc.of("decider", shard));
                    Command decisions =
                            Records.find(Decision.COLLECTION, unfinished.with("participants", own ? null : shard));
                    return sender.first(each, intents)
                            .thenCombine(sender.first(each, decisions), (a, b) -> a.isPresent() || b.isPresent());
                })
                .thenApply(found -> found.contains(true));
    }

    /** Forgets what the sweeps of any other shard have seen. */
    public void keepOnly(List<String> shards) {
        watches.keySet().retainAll(shards);
    }

    /** How many commits wait for an operator. */
    public int stuckCommits() {
        return watches.values().stream().mapToInt(watch -> watch.stuck).sum();
    }

    /** For each commit that is taking its time, how long ago a sweep first saw it. */
    public Collection<Duration> unfinishedAges() {
        Map<String, Duration> ages = new HashMap<>();
        watches.values()
                .forEach(watch -> watch.lingering.forEach(
                        (key, overdue) -> ages.put(key, OVERDUE.plusNanos(scheduler.nanoTime() - overdue.nanos()))));
        return ages.values();
    }

    /** Does not wait: one commit whose decider is down must not hold up the others. */
    private void resolveAbandoned(String shard, Watch watch, List<Doc> stored, boolean stuckToo) {
        Map<String, Deadline> due = new HashMap<>();
        watch.stuck =
                (int) stored.stream().filter(record -> record.has("stuck")).count();
        for (Doc record : stored) {
            Intent intent = Intent.read(record);
            String key = intent.id().key();
            Deadline overdue = watch.due.getOrDefault(key, scheduler.after(OVERDUE));
            due.put(key, overdue);
            // One of ours that is seen only once may just be in its clean-up.
            boolean abandoned = intent.router().equals(router)
                    ? watch.due.containsKey(key) && !committer.isActive(intent)
                    : overdue.hasPassed() || !watch.routers.contains(intent.router());
            if (abandoned && (stuckToo || !record.has("stuck")) && watch.resolving.add(key)) {
                resolver.resolve(shard, intent).whenComplete((committed, failure) -> {
                    watch.resolving.remove(key);
                    if (failure == null) {
                        LOG.info(
                                "{} the unfinished transaction {} on shard {}",
                                committed ? "Committed" : "Aborted",
                                key,
                                shard);
                    }
                });
            }
        }
        Map<String, Deadline> lingering = new HashMap<>(due);
        lingering.keySet().retainAll(watch.due.keySet());
        watch.lingering = lingering;
        watch.due = due;
    }

    /** Frees the locks of dead routers' transactions. One with an intent may have been decided, and is left to it. */
    private CompletableFuture<Void> abortOrphans(String shard, Supplier<CompletableFuture<Set<String>>> routers) {
        Doc open =
                Doc.of("transaction", Doc.of("$exists", true), "appName", Doc.of("$regex", "^" + APPLICATION_PREFIX));
        Command list = Command.admin(Doc.of(
                "aggregate",
                1,
                "pipeline",
                List.of(Doc.of("$currentOp", Doc.of("allUsers", true, "idleSessions", true)), Doc.of("$match", open)),
                "cursor",
                Doc.EMPTY));
        return sender.list(shard, list)
                .thenCompose(operations -> operations.isEmpty()
                        ? Async.done()
                        : routers.get()
                                .thenCompose(alive -> Async.inTurn(operations, operation -> {
                                    String owner = operation.string("appName").substring(APPLICATION_PREFIX.length());
                                    return owner.equals(router) || alive.contains(owner)
                                            ? Async.done()
                                            : abortOrphan(shard, operation, owner);
                                })));
    }

    private CompletableFuture<?> abortOrphan(String shard, Doc operation, String owner) {
        TransactionId id = TransactionId.of(
                operation.only("lsid").plus(operation.doc("transaction").doc("parameters")));
        Intent veto = Intent.veto(id, owner);
        return sender.send(shard, Records.insert(Intent.COLLECTION, List.of(veto.toMarker(scheduler.wallTime()))))
                .thenCompose(reply -> Replies.check(reply).has("writeErrors")
                        ? completedFuture(false)
                        : resolver.resolve(shard, veto));
    }

    /** Finishes the clean-ups that were cut short, and removes old markers. A marker stays as long as its intent. */
    private CompletableFuture<Void> tidy(String shard) {
        Instant now = scheduler.wallTime();
        Doc unfinished = Doc.of("finishedAt", Element.NULL, "committed", true, "at", Doc.of("$lt", now.minus(OVERDUE)));
        return sender.list(shard, Records.find(Decision.COLLECTION, unfinished).with("readConcern", Records.COMMITTED))
                .thenAccept(decisions -> decisions.forEach(decision -> resolver.finish(Decision.read(decision))))
                .thenCompose(done -> sender.list(shard, Records.find(Intent.COLLECTION, Doc.EMPTY)))
                .thenCompose(intents -> sender.call(
                        shard,
                        Records.delete(
                                Intent.MARKERS,
                                Doc.of(
                                        "at", Doc.of("$lt", now.minus(RETENTION)),
                                        "_id",
                                                Doc.of(
                                                        "$nin",
                                                        intents.stream()
                                                                .map(intent -> intent.require("_id"))
                                                                .toList())))))
                .thenAccept(done -> {});
    }

    private CompletableFuture<List<Intent>> intents(String shard, Doc filter) {
        return sender.list(shard, Records.find(Intent.COLLECTION, filter))
                .thenApply(records -> records.stream().map(Intent::read).toList());
    }
}
