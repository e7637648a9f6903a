package io.shardgate.routing.transaction;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Records;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.function.BiFunction;
import java.util.function.Consumer;
import java.util.stream.Collectors;

/** Three routers, three shards and the network between them. A <em>step</em> is a message that a fault may strike. */
final class Simulation {
    static final List<String> SHARDS = List.of("a", "b", "c");

    /** When one dies, two are left to race for its recovery. */
    static final int ROUTERS = 3;

    private static final List<String> ACCOUNTS = List.of("a1", "b1", "b2", "c1", "m", "n");
    private static final Duration QUIET = Duration.ofMillis(250);
    private static final Duration LIMIT = Duration.ofMinutes(5);

    final VirtualTime time;
    final Ledger ledger;

    /** Sees each step before it leaves. */
    Consumer<Message> onStep = message -> {};

    BiFunction<Recovery, String, CompletableFuture<?>> gate = Recovery::clear;

    private final Map<String, FakeReplicaSet> shards = new LinkedHashMap<>();
    private final List<SimulatedRouter> started = new ArrayList<>();
    private final List<SimulatedRouter> serving = new ArrayList<>();
    private final Map<Integer, CompletableFuture<Void>> milestones = new HashMap<>();
    private final List<String> trace = new ArrayList<>();
    private int steps;
    private int inFlight;
    private int clients;
    private int deposits;

    Simulation(long seed) {
        time = new VirtualTime(seed);
        ledger = new Ledger(shards.values());
        SHARDS.forEach(name -> shards.put(name, new FakeReplicaSet(name, time, ledger::beforeWrite)));
        for (String account : ACCOUNTS) {
            String owner = account.substring(0, 1).replace('m', 'a').replace('n', 'b');
            Doc document = Doc.of("_id", account, "owner", owner, "balance", Ledger.OPENING_BALANCE)
                    .with(FakeStatement.UNIQUE_FIELD, ACCOUNTS.indexOf(account));
            shard(owner).run(Records.durable(Change.command("insert", Doc.of("documents", List.of(document)))), "");
        }
        while (serving.size() < ROUTERS) {
            serving.add(startRouter());
        }
        time.run(Duration.ofMillis(1100));
        steps = 0;
        trace.clear();
    }

    /** Runs the workload until all has come to rest, and gives the invariants that were broken. */
    List<String> run(Workload workload) {
        return settle(workload.start(this));
    }

    List<String> settle(CompletableFuture<?> work) {
        if (!time.runUntil(work::isDone, LIMIT)) {
            ledger.violation("the clients never finished");
        }
        work.getNow(null);
        Deadline end = time.after(LIMIT);
        int before;
        do {
            before = steps;
            time.run(QUIET);
        } while (!end.hasPassed() && (steps > before || !isAtRest()));
        return ledger.audit(ACCOUNTS);
    }

    private boolean isAtRest() {
        return inFlight == 0
                && started.stream().allMatch(SimulatedRouter::isIdle)
                && shards.values().stream().allMatch(shard -> shard.oplog.majority() == shard.oplog.last())
                && ledger.leftovers().isEmpty();
    }

    CompletableFuture<Doc> transmit(Message message, int term, boolean watched) {
        boolean isStep = watched && !message.isRoutine();
        if (isStep) {
            log("#" + steps + " " + message);
            onStep.accept(message);
            milestones.getOrDefault(steps++, Async.done()).complete(null);
            // These wait for the participant's locks, and strike the moment that it loses them.
            if (message.is("insert", Intent.MARKERS) && !message.command.body().has("startTransaction")) {
                writeToAccountsOn(message.shard);
            }
        }
        CompletableFuture<Doc> reply = new CompletableFuture<>();
        if (message.reply != null && (!message.arrives || !message.held.isDone())) {
            time.schedule(time.latency(), () -> reply.complete(message.reply));
        }
        if (message.arrives) {
            inFlight += isStep ? 1 : 0;
            message.held.thenRun(() -> time.schedule(
                    time.latency(),
                    () -> deliver(message, term)
                            .thenAccept(answer -> time.schedule(time.latency(), () -> {
                                inFlight -= isStep ? 1 : 0;
                                reply.complete(message.reply == null ? answer : message.reply);
                            }))));
        }
        return reply;
    }

    private CompletableFuture<Doc> deliver(Message message, int term) {
        if (term != message.shard.oplog.term()) {
            return completedFuture(FakeReplicaSet.notPrimary());
        }
        CompletableFuture<Doc> reply =
                message.shard.run(message.command, Recovery.APPLICATION_PREFIX + message.router.id);
        message.afterwards.run();
        return reply;
    }

    void strikeAt(int step, Fault fault) {
        onStep = onStep.andThen(message -> {
            if (steps == step) {
                fault.strike(this, message);
            }
        });
    }

    void failOver(FakeReplicaSet shard, double share) {
        shard.failOver(share);
        started.forEach(router -> router.follow(shard, time.upTo(1500)));
        writeToAccountsOn(shard);
    }

    /** Another takes its place a little later, and runs its gates as any new router does. */
    void crash(SimulatedRouter router) {
        if (!router.isCrashed()) {
            router.crash();
            time.schedule(time.upTo(8000), () -> serving.set(serving.indexOf(router), startRouter()));
        }
    }

    private SimulatedRouter startRouter() {
        SimulatedRouter router = new SimulatedRouter("router" + started.size(), this);
        started.add(router);
        return router;
    }

    void writeToEveryAccount() {
        shards.values().forEach(this::writeToAccountsOn);
    }

    /** Deposits outside any transaction. One that does not ask for a majority may be undone by a failover. */
    private void writeToAccountsOn(FakeReplicaSet shard) {
        for (Doc account : shard.documents(Change.ACCOUNTS.toString())) {
            Change change = Change.add(account.string("_id"), 1000);
            Ledger.Attempt attempt = ledger.begin("deposit" + deposits++, null, List.of(change));
            boolean durable = time.random().nextBoolean();
            Command update = durable ? Records.durable(change.update(attempt.name)) : change.update(attempt.name);
            SimulatedRouter router = router(time.random().nextInt(ROUTERS));
            router.call(() -> router.unwatched.send(shard.name, update)).thenAccept(reply -> {
                if (durable && reply.number("n", 0) == 1) {
                    ledger.end(attempt, Ledger.Outcome.ONCE);
                }
            });
        }
    }

    /** Completes at the step that many after the next. */
    CompletableFuture<Void> afterSteps(int count) {
        return milestones.computeIfAbsent(steps + count, step -> new CompletableFuture<>());
    }

    Set<String> leaseHolders(String shard) {
        return started.stream()
                .filter(router -> router.holdsLease(shard))
                .map(router -> router.id)
                .collect(Collectors.toSet());
    }

    Client client() {
        return new Client(this, clients++);
    }

    SimulatedRouter router(int index) {
        return serving.get(index % ROUTERS);
    }

    FakeReplicaSet shard(String name) {
        return shards.get(name);
    }

    FakeReplicaSet beside(FakeReplicaSet shard, int distance) {
        return shard(SHARDS.get((SHARDS.indexOf(shard.name) + distance) % SHARDS.size()));
    }

    int steps() {
        return steps;
    }

    void log(String event) {
        trace.add(time.nanoTime() / 1000 + "us " + event);
    }

    List<String> trace() {
        return trace;
    }
}
