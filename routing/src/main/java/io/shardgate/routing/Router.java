package io.shardgate.routing;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.BsonShapeException;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.access.Rights;
import io.shardgate.routing.admin.Databases;
import io.shardgate.routing.admin.ShardAdmin;
import io.shardgate.routing.balance.Balancer;
import io.shardgate.routing.balance.BalancerCommands;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.command.StableApi;
import io.shardgate.routing.cursor.Cursor;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.fence.FenceRecord;
import io.shardgate.routing.fence.Leases;
import io.shardgate.routing.fence.MapKeeper;
import io.shardgate.routing.fence.Permit;
import io.shardgate.routing.move.Mover;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.read.Pipeline;
import io.shardgate.routing.read.Settled;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.shard.Shards;
import io.shardgate.routing.stream.ChangeStreams;
import io.shardgate.routing.stream.StreamFigures;
import io.shardgate.routing.transaction.ClientTransaction;
import io.shardgate.routing.transaction.Sessions;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.function.Function;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Runs clients' commands. Try {@link #relay} first; whatever that declines goes to {@link #execute}. */
public final class Router {
    /** A reply for the client, and the shards that the command reached. */
    public record Answer(Doc reply, Set<String> shards) {}

    private record Attempt(Answer answer, long mapVersion, boolean turnedAway) {}

    private static final Logger LOG = LoggerFactory.getLogger(Router.class);

    private static final Set<String> TAKE_SNAPSHOTS =
            Set.of("find", "aggregate", "distinct", "getMore", "killCursors", "explain");

    private final Cluster cluster;
    private final Executor background;
    private final Limits limits;
    private final Cursors cursors;
    private final Sessions sessions;
    private final Databases databases;
    private final StreamFigures streams;
    private final Mover mover;
    private final Routes routes;
    private final Rights rights;
    private final Housekeeping housekeeping;

    /**
     * @param id names this run of the router: letters, digits and dashes, never used again
     * @param background runs work that blocks, with a thread for each task
     */
    public Router(
            String id,
            MapStore store,
            Shards shards,
            Scheduler scheduler,
            ClusterClock clock,
            Executor background,
            Limits limits) {
        this.cluster = Cluster.of(id, new MapKeeper(store, background, scheduler::nanoTime), shards, scheduler, clock);
        this.background = background;
        this.limits = limits;
        this.cursors = new Cursors(shards, scheduler, cluster.dispatcher()::confirm, limits.streamBytes());
        cluster.permits().askCursors(move -> cursors.holdUp(move, cluster.maps().current()));
        this.mover = new Mover(cluster, background);
        Balancer balancer = new Balancer(cluster, mover);
        this.sessions = new Sessions(
                cluster.transactions(),
                scheduler,
                () -> cluster.maps().current().shardNames());
        this.databases = new Databases(cluster, background);
        this.streams = new StreamFigures(scheduler);
        this.routes = new Routes(
                cluster,
                cursors,
                sessions,
                databases,
                background,
                mover,
                new BalancerCommands(cluster, balancer),
                new ChangeStreams(cluster, cursors, limits.streamBytes(), streams));
        this.rights = new Rights(cluster);
        this.housekeeping = new Housekeeping(cluster, cursors, sessions, mover, balancer, background);
    }

    /** Takes leases, and blocks until each shard has answered or timed out. Throws if the map is not these shards'. */
    public void start() {
        cluster.maps().follow();
        housekeeping.start();
        Async.await(cluster.leases().renewAll());
        ShardMap map = cluster.maps().refresh();
        for (String shard : map.shardNames()) {
            cluster.leases()
                    .problem(shard)
                    .filter(error -> !Replies.isRetriable(error))
                    .ifPresent(Replies::check);
            long needed =
                    cluster.leases().record(shard).map(FenceRecord::minVersion).orElse(0L);
            if (needed > map.version() && needed > cluster.maps().refresh().version()) {
                throw ErrorCode.ILLEGAL_OPERATION.error("shard " + shard + " has seen version " + needed
                        + " of the map, but the stored map is version " + map.version() + "; restore the newer one");
            }
        }
    }

    /** Adds a shard unless the map has or had one of that name. Blocks. */
    public void register(String name, String uri) {
        ShardMap map = cluster.maps().refresh();
        if (map.hasRemoved(name)) {
            LOG.warn("Ignoring the configured shard {}, which has been removed; addShard brings it back", name);
        } else if (map.shard(name) == null) {
            new ShardAdmin(cluster).add(name, uri);
            Async.await(cluster.leases().await(name, Long.MAX_VALUE));
        }
    }

    /** Aborts open transactions, closes cursors and gives up the leases. No command may be running or follow. */
    public CompletableFuture<?> stop() {
        housekeeping.stop();
        mover.stop();
        cursors.killIn(session -> true);
        return sessions.end(session -> true)
                .thenCompose(done -> cluster.leases().close());
    }

    public Cluster cluster() {
        return cluster;
    }

    public Mover mover() {
        return mover;
    }

    public StreamFigures streams() {
        return streams;
    }

    public long openCursors() {
        return cursors.count();
    }

    public Set<String> commandNames() {
        return routes.names();
    }

    /** Null unless one shard can answer the command as it is, at once. Keeps nothing of a command that it declines. */
    public @Nullable Relay relay(Command command) {
        try {
            observeTime(command);
            return command.isInTransaction() || sessions.mustWait(command)
                    ? null
                    : Relay.plan(cluster, cursors, command);
        } catch (CommandException | BsonShapeException e) {
            // Running it gives the same error as a reply.
            return null;
        }
    }

    /** Runs a command that is in memory of its own. The future never fails. */
    public CompletableFuture<Answer> execute(Command command) {
        return Async.call(() -> {
                    observeTime(command);
                    return Routes.isStatement(command)
                            ? sessions.join(command).thenCompose(transaction -> runStatement(command, transaction))
                            : sessions.makeWayFor(command).thenCompose(done -> run(command, null));
                })
                .exceptionally(Router::failed)
                .thenApply(answer -> new Answer(finish(cluster.clock(), command, answer.reply()), answer.shards()));
    }

    /** Stops the shards' work for a running command whose client has gone, if it only reads. It still gets an answer. */
    public void abandon(Command command) {
        if (command.name().equals("getMore") ? cursors.interrupt(command) : command.onlyReads()) {
            command.caller().leave();
        }
    }

    /** Closes the cursor, if any, of a reply that no client will get. */
    public void discard(Doc reply) {
        cursors.kill(Replies.cursorId(reply));
    }

    public void killCursor(long id) {
        cursors.kill(id);
    }

    /** Whether a reply may go to the client: false if it opened a cursor beyond the limit, which is now closed. */
    public boolean admitCursor(Command command, Doc reply) {
        return command.name().equals("getMore") || cursors.admit(reply, limits.cursors());
    }

    /** Closes all change streams. A getMore that waits on one gets CursorKilled. */
    public void endChangeStreams() {
        cursors.killChangeStreams();
    }

    /** Ends the cursors and open transactions that were started on a client connection. */
    public void endAllOf(int connectionId) {
        cursors.killOpenedOn(connectionId);
        sessions.abortStartedOn(connectionId);
    }

    /** Takes a getMore's cursor and ends it with an error, which is told whether the cursor is a change stream. */
    public Doc failGetMore(Command getMore, Function<Boolean, Doc> error) {
        Cursor cursor = cursors.checkOut(getMore);
        return cursors.checkIn(cursor, error.apply(cursor.isChangeStream()));
    }

    /** Takes in the cluster time that a client passes on. */
    private void observeTime(Command command) {
        Element time = ClusterClock.gossipIn(command.body());
        if (time != null) {
            cluster.clock().offer(time.asTimestamp());
        }
    }

    static Doc finish(ClusterClock clock, Command command, Doc reply) {
        boolean mayRetry =
                (command.isRetryableWrite() || command.name().equals("abortTransaction")) && Replies.isRetriable(reply);
        return clock.stamp(Replies.forClient(mayRetry ? Replies.withLabel(reply, Replies.RETRYABLE_WRITE) : reply));
    }

    private CompletableFuture<Answer> runStatement(Command command, ClientTransaction transaction) {
        Doc body = command.body();
        return Async.call(() -> {
                    if (body.has("writeConcern") || (body.has("readConcern") && !body.has("startTransaction"))) {
                        throw ErrorCode.INVALID_OPTIONS.error(
                                "in a transaction only the first command takes a read concern, and only the commit a write concern");
                    }
                    return body.has("startTransaction")
                            ? Operation.pinSnapshot(cluster, body.doc("readConcern"), List.of())
                                    .thenAccept(transaction.transaction()::readAt)
                            : Async.done();
                })
                .thenCompose(done -> run(command, transaction))
                .exceptionally(Router::failed)
                .thenCompose(answer -> transaction
                        .afterStatement(answer.reply())
                        .thenApply(reply -> new Answer(reply, answer.shards())));
    }

    private CompletableFuture<Answer> run(Command command, @Nullable ClientTransaction transaction) {
        // What is sent to that database runs under the router's account. A stream there has a refusal of its own.
        if (!(command.name().equals("aggregate") && Pipeline.of(command).isChangeStream())) {
            Names.checkNotReserved(command.database());
        }
        Route route = routes.find(command);
        StableApi.check(command);
        checkSnapshot(command);
        return rights.check(command).thenCompose(allowed -> follow(route, command, transaction));
    }

    private CompletableFuture<Answer> follow(Route route, Command command, @Nullable ClientTransaction transaction) {
        if (route instanceof Route.Direct direct) {
            return direct.handler().apply(command).thenApply(reply -> new Answer(reply, Set.of()));
        }
        Route.Fenced fenced = (Route.Fenced) route;
        Route.Access access = fenced.access().apply(command);
        Deadline deadline = Operation.deadlineOf(command, cluster.scheduler(), Leases.PATIENCE);
        Supplier<CompletableFuture<Permit>> acquire =
                () -> cluster.permits().enter(access.scope(), access.needsEveryShard(), deadline);
        if (transaction != null) {
            // Even for a read: a later write could not create the database while the transaction holds a permit on it.
            return databases
                    .ensure(command.database())
                    .thenCompose(done -> transaction.enter(access.scope(), acquire))
                    .thenCompose(permit ->
                            handle(fenced, new Operation(cluster, command, permit, transaction.transaction())));
        }
        return prepare(command, access)
                .thenCompose(done -> Async.until(() -> acquire.get()
                        .thenCompose(permit -> attempt(fenced, command, access.scope(), permit))
                        .thenCompose(attempt -> conclude(attempt, deadline))));
    }

    /** Runs a command outside a transaction, and releases its permit however that ends. */
    private CompletableFuture<Attempt> attempt(Route.Fenced route, Command command, Scope scope, Permit permit) {
        return Async.call(() -> {
                    // A snapshot must get its time before a switch, or it would miss the new owner's writes.
                    if (command.onlyReads()
                            && !Operation.needsSnapshotTime(command.body().doc("readConcern"))) {
                        permit.noteOnlyReads();
                    }
                    ShardMap map = permit.map();
                    Command settled = Settled.require(command, map.moves().settledAt(scope));
                    Operation operation = new Operation(cluster, settled, permit, null);
                    return handle(route, operation)
                            .thenApply(answer -> new Attempt(answer, map.version(), operation.wasTurnedAway()));
                })
                .whenComplete((attempt, failure) -> permit.release());
    }

    /** Empty if the command is to be planned again. */
    private CompletableFuture<Optional<Answer>> conclude(Attempt attempt, Deadline deadline) {
        if (!attempt.turnedAway()) {
            return completedFuture(Optional.of(attempt.answer()));
        }
        // The router has fallen behind the map, and nothing was done.
        return cluster.maps()
                .await(map -> map.version() > attempt.mapVersion(), deadline)
                .thenApply(newer -> newer ? Optional.empty() : Optional.of(attempt.answer()));
    }

    /** A shard would refuse it, but the router answers some commands itself, from the present. */
    private static void checkSnapshot(Command command) {
        if (command.body().doc("readConcern").string("level", "").equals("snapshot")
                && !command.isInTransaction()
                && !TAKE_SNAPSHOTS.contains(command.name())) {
            throw ErrorCode.INVALID_OPTIONS.error(command.name() + " does not take the read concern 'snapshot'");
        }
    }

    private CompletableFuture<Void> prepare(Command command, Route.Access access) {
        if (access.creates()) {
            return databases.ensure(command.database());
        }
        // Before the first shard there is no fence to tell this router of it.
        return cluster.maps().current().shards().isEmpty()
                ? CompletableFuture.runAsync(cluster.maps()::tryRefresh, background)
                : Async.done();
    }

    private static CompletableFuture<Answer> handle(Route.Fenced route, Operation operation) {
        return Async.call(() -> route.handler().apply(operation))
                .exceptionally(Replies::of)
                .thenApply(reply -> new Answer(reply, operation.shardsUsed()));
    }

    private static Answer failed(Throwable failure) {
        return new Answer(Replies.of(failure), Set.of());
    }
}
