package io.shardgate.proxy.move;

import static io.shardgate.proxy.move.TwoShards.eventually;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.Settings;
import io.shardgate.proxy.Valve;
import io.shardgate.proxy.metrics.Metrics;
import io.shardgate.proxy.net.Loops;
import io.shardgate.proxy.pool.ShardPools;
import io.shardgate.proxy.security.Security;
import io.shardgate.routing.Limits;
import io.shardgate.routing.admin.RangeAdmin;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.fence.Changes;
import io.shardgate.routing.fence.Dispatcher;
import io.shardgate.routing.fence.MapKeeper;
import io.shardgate.routing.move.Mover;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.routing.shard.ForwardingShards;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Nudger;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.shard.Shards;
import io.shardgate.routing.transaction.Recovery;
import io.shardgate.routing.transaction.Transactions;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.MapStoreException;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Moves;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Range;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.time.Instant;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.SynchronousQueue;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import java.util.function.Function;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * A router whose moves can each be stopped at a step of its own, as if the whole process had frozen there. They share
 * only the connections and the leases, so that one lapse serves them all.
 */
final class StagedRouter implements AutoCloseable {
    /** A command to a shard or a write of the map, named by what tells it from the others of a move. */
    record Step(String stage, String action, boolean writes) {}

    /** {@code after} lets the step take effect first, and then {@code replyLost} fails it once the router wakes. */
    record Stop(Step step, boolean after, boolean replyLost) {}

    private static final Set<String> READS =
            Set.of("find", "getMore", "aggregate", "ping", "dataSize", "listCollections", "listIndexes", "killCursors");

    private final String id = UUID.randomUUID().toString();
    private final Loops loops = new Loops();
    private final ClusterClock clock = new ClusterClock(loops);
    private final ThreadPoolExecutor background =
            new ThreadPoolExecutor(0, Integer.MAX_VALUE, 1, TimeUnit.SECONDS, new SynchronousQueue<>());
    private final Valve leases = new Valve();
    private final CompletableFuture<Void> awake = new CompletableFuture<>();
    private final ShardPools pools;
    private final MapStore store;
    private final Cluster shared;

    StagedRouter(MapStore store) {
        this.store = store;
        this.pools = new ShardPools(
                id,
                "test",
                loops,
                clock,
                new Security(Settings.NO_SECURITY),
                Limits.DEFAULT.waitingRequests(),
                new Metrics(Limits.DEFAULT.slow()).traffic());
        this.shared =
                Cluster.of(id, new MapKeeper(store, background, loops::nanoTime), leases.apply(pools), loops, clock);
        shared.maps().follow();
        Async.await(shared.leases().renewAll());
        keepRenewing();
    }

    private void keepRenewing() {
        loops.schedule(Duration.ofSeconds(1), () -> {
            shared.leases().renewAll();
            keepRenewing();
        });
    }

    void stopRenewing() {
        leases.holdEverything();
    }

    void wake() {
        leases.open();
        awake.complete(null);
    }

    /** Does what a router does every five minutes. */
    void forgetOldMoves() {
        shared.maps().refresh();
        eventually()
                .until(() -> shared.leases()
                        .liveShards()
                        .equals(shared.maps().current().shardNames()));
        new Mover(shared, background).forgetOld();
    }

    boolean isIdle() {
        return background.getActiveCount() == 0;
    }

    /** One move. Its map is as old as its last look at the store. */
    final class Run {
        private final Namespace namespace;
        private final Stop stop;
        private final Runnable beforePause;
        private final Set<Step> steps = new LinkedHashSet<>();
        private final CompletableFuture<Void> frozen = new CompletableFuture<>();
        private final MapKeeper maps = new MapKeeper(new Store(), background, loops::nanoTime);
        private final Mover mover;
        private final CompletableFuture<?> ended;
        private final Set<String> toHearOfEnd = ConcurrentHashMap.newKeySet();
        private volatile String published = "nothing";
        private boolean paused;

        /** Starts the move, which runs to its end if the stop is null. */
        Run(Namespace namespace, Range range, Stop stop, Runnable beforePause) {
            this.namespace = namespace;
            this.stop = stop;
            this.beforePause = beforePause;
            this.mover = new Mover(assemble(), background);
            this.ended = CompletableFuture.runAsync(
                    () -> mover.move(namespace, collection -> range, new RangeAdmin.Options(true, () -> 0)),
                    background);
        }

        /** Waits until it has stopped or ended, and says whether it has stopped. */
        boolean reachesStop() {
            CompletableFuture.anyOf(frozen, ended).join();
            return frozen.isDone();
        }

        boolean hasFailed() {
            return ended.isCompletedExceptionally();
        }

        synchronized List<Step> steps() {
            return List.copyOf(steps);
        }

        /** Does what a router does once a second, and says whether the move's command has been answered. */
        boolean tick() {
            maps.refresh();
            mover.tend();
            return ended.isDone();
        }

        private Cluster assemble() {
            Scheduler scheduler = new Timers();
            Shards shards = new Network();
            Function<String, Dialect> dialects = shard -> Dialect.of(maps.current(), shard);
            Nudger nudger = new Nudger(shards, scheduler, clock, dialects);
            Dispatcher dispatcher = new Dispatcher(shards, scheduler, clock, nudger, shared.leases(), dialects);
            Transactions transactions = Cluster.transactions(id, dispatcher, shards, scheduler);
            return new Cluster(
                    shards,
                    scheduler,
                    clock,
                    nudger,
                    maps,
                    shared.permits(),
                    shared.leases(),
                    dispatcher,
                    new Changes(id, shards, scheduler, maps, shared.leases()),
                    transactions,
                    new Recovery(id, shards.on(Lane.BACKGROUND), scheduler, transactions),
                    shared.addresses(),
                    shared.retries());
        }

        /** Notes a step, and says whether it is the one to stop at. */
        private synchronized boolean isStop(String action, boolean writes) {
            String doing = maps.current().moves().of(namespace).unfinished().stream()
                    .flatMap(move -> Stream.ofNullable(mover.progress(move.id())))
                    .map(progress -> ", " + progress.step())
                    .collect(Collectors.joining());
            Step step = new Step(published + doing, action, writes);
            return steps.add(step) && stop != null && step.equals(stop.step());
        }

        private CompletableFuture<Void> whenRunning() {
            return frozen.isDone() ? awake : Async.done();
        }

        private final class Network extends ForwardingShards {
            Network() {
                super(pools);
            }

            @Override
            public CompletableFuture<Doc> send(String shard, Command command, Lane lane) {
                String action = describe(shard, command);
                // The move does not wait for the word that its pause has ended, so it cannot be stopped there.
                boolean awaited = !(action.startsWith("update fence") && toHearOfEnd.remove(shard));
                boolean stops = awaited && isStop(action, !READS.contains(command.name()));
                if (stops && !stop.after()) {
                    frozen.complete(null);
                }
                // What is held counts as on the network already, beyond the pool's last look at the lease.
                return whenRunning()
                        .thenCompose(go -> pools.send(shard, command.plannedWith(0), lane))
                        .thenCompose(reply -> {
                            if (stops) {
                                frozen.complete(null);
                            }
                            return whenRunning()
                                    .thenApply(go -> stops && stop.replyLost()
                                            ? ErrorCode.HOST_UNREACHABLE.reply("the reply was lost")
                                            : reply);
                        });
            }

            private String describe(String shard, Command command) {
                String records = command.database().equals("shardgate")
                                && command.subject().isString()
                        ? " " + command.subject().asString()
                        : "";
                return command.name() + records + (command.isInTransaction() ? " in a transaction" : "") + " on "
                        + shard;
            }
        }

        private final class Timers implements Scheduler {
            @Override
            public long nanoTime() {
                return loops.nanoTime();
            }

            @Override
            public Instant wallTime() {
                return loops.wallTime();
            }

            @Override
            public Runnable schedule(Duration delay, Runnable task) {
                return loops.schedule(delay, () -> whenRunning().thenRun(task));
            }
        }

        /** Hides the other runs' moves, which bear the same router's id and so would be tended. */
        private final class Store implements MapStore {
            @Override
            public ShardMap loadOrCreate() {
                return load();
            }

            @Override
            public ShardMap load() {
                whenRunning().join();
                ShardMap map = store.load();
                return map.withMoves(new Moves(map.moves().of(namespace).all()));
            }

            @Override
            public boolean compareAndSet(ShardMap next) {
                boolean pauses = next.changes().stream()
                        .anyMatch(change -> change.scope().equals(Scope.of(namespace)));
                if (pauses && !paused) {
                    paused = true;
                    beforePause.run();
                }
                String state = next.moves().of(namespace).all().get(0).phase() + (pauses ? " and paused" : "");
                Step step = new Step(published, "publish " + state, true);
                boolean stops = stop != null && !frozen.isDone() && step.equals(stop.step());
                if (stops && !stop.after()) {
                    frozen.complete(null);
                }
                whenRunning().join();
                ShardMap stored = store.load();
                Moves moves = stored.moves();
                for (Move move : next.moves().all()) {
                    moves = moves.with(move);
                }
                if (stored.version() + 1 != next.version() || !store.compareAndSet(next.withMoves(moves))) {
                    return false;
                }
                synchronized (Run.this) {
                    steps.add(step);
                }
                if (published.endsWith("paused") && !pauses) {
                    toHearOfEnd.addAll(List.of(TwoShards.DONOR, TwoShards.RECIPIENT));
                }
                published = state;
                if (stops) {
                    frozen.complete(null);
                }
                whenRunning().join();
                if (stops && stop.replyLost()) {
                    throw new MapStoreException("the reply was lost");
                }
                return true;
            }

            @Override
            public ShardMap find() {
                return load();
            }

            @Override
            public boolean replace(ShardMap expected, ShardMap map) {
                throw new AssertionError("a move replaced the map");
            }

            @Override
            public void watch(Runnable listener) {
                store.watch(listener);
            }

            @Override
            public void close() {}
        }
    }

    @Override
    public void close() {
        wake();
        Async.await(shared.leases().close());
        pools.close();
        background.shutdown();
        loops.close();
    }
}
