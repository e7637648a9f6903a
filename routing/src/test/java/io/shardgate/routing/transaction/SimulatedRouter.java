package io.shardgate.routing.transaction;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.shard.Sender;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.function.Supplier;

/** The real transaction package, wired as in a router, over simulated connections, gates and leases. */
final class SimulatedRouter implements Scheduler {
    private static final Duration LEASE = Duration.ofSeconds(4);
    private static final Duration TICK = Duration.ofSeconds(1);
    private static final Duration GATE_RETRY = Duration.ofMillis(250);

    /** What the router knows of one term of a shard's primary. */
    private record Primary(int term, CompletableFuture<Void> found, CompletableFuture<Void> admitted) {}

    final String id;
    final Transactions transactions;
    final Sessions sessions;
    final Recovery recovery;
    final Sender gated = (shard, command) -> send(shard, command, true, true);

    /** For the writes that only provoke, which no fault needs to strike. */
    final Sender unwatched = (shard, command) -> send(shard, command, true, false);

    /** The shards that its lease renewals do not reach. */
    final Set<String> lapsed = new HashSet<>();

    private final Simulation simulation;
    private final VirtualTime time;
    private final Map<String, Primary> primaries = new HashMap<>();
    private final List<CompletableFuture<Doc>> calls = new ArrayList<>();
    private final Queue<Runnable> backlog = new ArrayDeque<>();
    private Deadline lease;
    private int freezes;
    private boolean crashed;

    SimulatedRouter(String id, Simulation simulation) {
        this.id = id;
        this.simulation = simulation;
        this.time = simulation.time;
        Sender background = (shard, command) -> send(shard, command, false, true);
        Link link = new Link() {
            @Override
            public CompletableFuture<Doc> send(String shard, Command command, long mapVersion) {
                return gated.send(shard, command);
            }

            @Override
            public CompletableFuture<Void> confirm(String shard, long mapVersion) {
                return Async.done();
            }
        };
        transactions = new Transactions(id, link, gated, this, new Resolver(background, this));
        sessions = new Sessions(transactions, this, () -> Simulation.SHARDS);
        recovery = new Recovery(id, background, this, transactions);
        lease = time.after(LEASE);
        Simulation.SHARDS.forEach(shard -> follow(simulation.shard(shard), Duration.ZERO));
        schedule(time.upTo(1000), this::tick);
    }

    private void tick() {
        schedule(TICK, this::tick);
        lease = time.after(LEASE);
        for (String shard : Simulation.SHARDS) {
            recovery.sweep(shard, () -> sleep(time.latency()).thenApply(due -> simulation.leaseHolders(shard)));
        }
    }

    boolean holdsLease(String shard) {
        return !lease.hasPassed() && !lapsed.contains(shard);
    }

    /** Finds a shard's new primary after a while. Until the gate opens, only recovery may use it. */
    void follow(FakeReplicaSet shard, Duration delay) {
        Primary next = new Primary(shard.oplog.term(), new CompletableFuture<>(), new CompletableFuture<>());
        Primary old = primaries.put(shard.name, next);
        if (old != null) {
            old.found().complete(null);
            old.admitted().complete(null);
        }
        schedule(delay, () -> {
            next.found().complete(null);
            prepare(shard.name, next);
        });
    }

    private void prepare(String shard, Primary primary) {
        if (!primary.admitted().isDone()) {
            simulation.gate.apply(recovery, shard).whenComplete((done, failure) -> {
                if (failure == null) {
                    primary.admitted().complete(null);
                } else {
                    schedule(GATE_RETRY, () -> prepare(shard, primary));
                }
            });
        }
    }

    private CompletableFuture<Doc> send(String shard, Command command, boolean isGated, boolean watched) {
        Primary primary = primaries.get(shard);
        CompletableFuture<Void> ready = isGated ? primary.admitted() : primary.found();
        if (!ready.isDone()) {
            return ready.thenCompose(done -> sleep(time.upTo(1)))
                    .thenCompose(due -> send(shard, command, isGated, watched));
        }
        CompletableFuture<Doc> reply = new CompletableFuture<>();
        whenRunning(() -> simulation
                .transmit(new Message(this, simulation.shard(shard), command), primary.term(), watched)
                .thenAccept(answer -> whenRunning(() -> reply.complete(answer))));
        return reply;
    }

    /** A client's request. As on a connection, a crash is an error and a freeze is silence. */
    CompletableFuture<Doc> call(Supplier<CompletableFuture<Doc>> handler) {
        CompletableFuture<Doc> reply = new CompletableFuture<>();
        calls.add(reply);
        schedule(
                time.latency(),
                () -> Async.call(handler).exceptionally(Replies::of).thenAccept(reply::complete));
        if (crashed) {
            crash();
        }
        return reply.thenCompose(answer -> time.sleep(time.latency()).thenApply(due -> answer));
    }

    void crash() {
        crashed = true;
        List.copyOf(calls).forEach(call -> call.complete(Client.NO_ANSWER));
    }

    void freeze(CompletableFuture<?> until) {
        freezes++;
        until.thenRun(() -> time.schedule(Duration.ZERO, () -> {
            freezes--;
            while (freezes == 0 && !crashed && !backlog.isEmpty()) {
                backlog.remove().run();
            }
        }));
    }

    boolean isCrashed() {
        return crashed;
    }

    boolean isIdle() {
        return crashed || (freezes == 0 && calls.stream().allMatch(CompletableFuture::isDone));
    }

    private void whenRunning(Runnable task) {
        if (freezes > 0) {
            backlog.add(task);
        } else if (!crashed) {
            task.run();
        }
    }

    @Override
    public long nanoTime() {
        return time.nanoTime();
    }

    @Override
    public Instant wallTime() {
        return time.wallTime();
    }

    @Override
    public Runnable schedule(Duration delay, Runnable task) {
        return time.schedule(delay, () -> whenRunning(task));
    }

    @Override
    public CompletableFuture<Void> backOff(int attempt) {
        return time.backOff(attempt).thenCompose(due -> sleep(Duration.ZERO));
    }
}
