package io.shardgate.routing.transaction;

import static io.shardgate.routing.transaction.Change.add;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Records;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Consumer;
import java.util.function.Predicate;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Races too narrow for chance, and promises about time, staged in the simulation. */
class CommitRacesTest {
    private static final Change[] TRANSFER = {add("a1", -10), add("b1", 10)};

    private final Simulation simulation = new Simulation(1);
    private final VirtualTime time = simulation.time;
    private final SimulatedRouter first = simulation.router(0);

    @ParameterizedTest
    @ValueSource(strings = {"CRASH_BEFORE", "CRASH_AFTER"})
    void endsADeadRoutersWorkWithinTenSeconds(Fault crash) {
        Simulation clean = new Simulation(1);
        assertThat(clean.settle(transferWithoutClient(clean))).isEmpty();
        for (int step = 0; step < clean.steps(); step++) {
            Simulation run = new Simulation(1);
            run.strikeAt(step, crash);
            transferWithoutClient(run);
            run.time.run(Duration.ofSeconds(10));
            assertFree(run);
            assertThat(run.settle(Async.done())).isEmpty();
        }
    }

    @Test
    void abortsAnOrphanWhateverItsApiFields() {
        Doc api = Doc.of("apiVersion", "1", "apiStrict", false, "apiDeprecationErrors", false);
        Transaction orphan = first.transactions.begin(new SessionPool(false).take(), api, false);
        await(TRANSFER[1].run(orphan, "orphan"));
        simulation.crash(first);
        time.run(Duration.ofSeconds(10));
        assertFree(simulation);
    }

    /** Recovery sets out to abort the half of a router without a lease, which then goes on to commit. */
    @Test
    void neverAbortsTheDecidedHalfOfARouterThatOnlySeemedDead() {
        CompletableFuture<Void> aborting = new CompletableFuture<>();
        CompletableFuture<Void> decided = new CompletableFuture<>();
        simulation.onStep = message -> {
            if (!message.shard.name.equals("b")) {
                return;
            }
            boolean own = message.router.equals(first);
            if (own && message.is("insert", Intent.COLLECTION) && !aborting.isDone()) {
                first.lapsed.add("b");
                message.held = aborting;
            } else if (!own && message.is("abortTransaction")) {
                first.lapsed.clear();
                aborting.complete(null);
                message.held = CompletableFuture.anyOf(decided, time.sleep(Duration.ofSeconds(1)));
            } else if (message.is("commitTransaction")) {
                decided.complete(null);
                message.held = time.sleep(Duration.ofMillis(200));
            }
        };
        assertThat(simulation.settle(transferWithoutClient(simulation))).isEmpty();
        assertThat(aborting).isDone();
        assertThat(moved()).isTrue();
    }

    @ParameterizedTest
    @ValueSource(ints = {0, 1})
    void repeatsALostAbortOfItsOwn(int lost) {
        loseAbort(lost);
        await(first.transactions.rehearse(
                time.after(Duration.ofMinutes(1)), transaction -> transfer(transaction, "x")));
        assertFree(simulation);
    }

    /** The first abort is for the decider and the second for the participant. */
    @ParameterizedTest
    @ValueSource(ints = {0, 1})
    void repeatsALostAbortOfAnUndecidedCommit(int lost) {
        loseAbort(lost);
        once(message -> message.is("commitTransaction"), message -> Fault.LOSE_REQUEST.strike(simulation, message));
        CompletableFuture<?> transfer = transferWithoutClient(simulation);
        time.run(Duration.ofSeconds(10));
        assertThat(transfer).isCompleted();
        assertFree(simulation);
    }

    @Test
    void commitsNoHalfOfAStatementThatIsStillRunning() {
        TransactionId id = new TransactionId(Doc.of("id", new UUID(0, 1)), 1);
        List<CompletableFuture<Doc>> commits = new ArrayList<>();
        once(message -> message.is("delete", "accounts"), message -> {
            message.afterwards = () -> commits.add(first.sessions.commit(Records.durable(id.commit(Doc.EMPTY))));
        });
        once(message -> message.is("insert", "accounts"), message -> message.held = time.sleep(Duration.ofSeconds(1)));
        await(first.sessions
                .join(Change.command("update", id.fields().with("startTransaction", true)))
                .thenCompose(joined -> Change.move("m", "b")
                        .run(joined.transaction(), "move")
                        .exceptionally(Replies::of)
                        .thenCompose(joined::afterStatement)));

        assertThat(await(commits.get(0))).isEqualTo(Replies.OK);
        assertThat(simulation.settle(Async.done())).isEmpty();
        assertThat(simulation.ledger.copiesOf("m").get(0).string("owner")).isEqualTo("b");
    }

    @Test
    void runsStatementsInTurnAndFailsThoseBehindAnError() {
        TransactionId id = new TransactionId(Doc.of("id", new UUID(0, 1)), 1);
        Command statement = Change.command("update", id.fields());
        ClientTransaction running = await(first.sessions.join(statement.with("startTransaction", true)));
        CompletableFuture<ClientTransaction> second = first.sessions.join(statement);
        CompletableFuture<ClientTransaction> third = first.sessions.join(statement);
        CompletableFuture<Doc> commit = first.sessions.commit(id.commit(Doc.EMPTY));
        time.run(Duration.ofSeconds(1));
        assertThat(second).isNotDone();

        running.afterStatement(Replies.OK);
        await(second).afterStatement(ErrorCode.BAD_VALUE.reply("bad"));

        assertThat(await(commit)).isEqualTo(Transaction.noSuchTransaction(id));
        Doc refusal = await(third.handle((joined, failure) -> Replies.of(failure)));
        assertThat(refusal).isEqualTo(Transaction.noSuchTransaction(id));
    }

    /** The participant's transaction reaches its lifetime between the decision and its own commit. */
    @Test
    void keepsTheImagesAndAlertsWhenAnExpiredHalfIsOverwritten() {
        once(
                message -> message.is("commitTransaction") && message.shard.name.equals("b"),
                message -> message.held = time.sleep(Duration.ofSeconds(2)));
        Duration dawdling = FakeReplicaSet.TRANSACTION_LIFETIME.minusSeconds(1);
        Doc error = await(first.transactions
                .run(
                        Records.MAJORITY,
                        time.after(Duration.ofMinutes(2)),
                        transaction -> transfer(transaction, "late").thenCompose(done -> time.sleep(dawdling)))
                .handle((done, failure) -> Replies.of(failure)));
        time.run(Duration.ofSeconds(30));

        assertThat(ErrorCode.OPERATION_FAILED.isIn(error)).isTrue();
        assertThat(error.has("errorLabels")).isFalse();
        assertThat(simulation.router(1).recovery.stuckCommits()).isEqualTo(1);
        assertThat(simulation.shard("a").records(Decision.COLLECTION)).anyMatch(record -> record.has("data"));
        assertThat(simulation.ledger.copiesOf("b1").get(0).strings("history"))
                .isNotEmpty()
                .doesNotContain("late");

        simulation.failOver(simulation.shard("b"), 1);
        assertThat(await(first.gated.call("b", add("b1", 1).update("later"))).number("n", 0))
                .isEqualTo(1);
    }

    /** A recoverer that was slow must not bring back an account that has since moved on. */
    @Test
    void replaysNothingAfterAnotherRouterHas() {
        CompletableFuture<Void> movedOn = new CompletableFuture<>();
        List<Message> slow = new ArrayList<>();
        once(
                message -> message.is("commitTransaction") && message.shard.name.equals("b"),
                message -> simulation.failOver(message.shard, 0));
        once(
                message -> message.is("insert", Intent.MARKERS)
                        && message.command.body().has("startTransaction"),
                message -> {
                    message.held = movedOn;
                    slow.add(message);
                });
        simulation.client().write(Change.move("m", "b"));
        time.run(Duration.ofSeconds(5));
        assertThat(slow).hasSize(1);
        Client other = new Client(simulation, slow.get(0).router.equals(simulation.router(1)) ? 2 : 1);
        await(other.write(Change.move("m", "c")));
        movedOn.complete(null);

        assertThat(simulation.settle(Async.done())).isEmpty();
        assertThat(simulation.ledger.copiesOf("m").get(0).string("owner")).isEqualTo("c");
    }

    private void loseAbort(int index) {
        AtomicInteger seen = new AtomicInteger();
        once(
                message -> message.is("abortTransaction") && seen.getAndIncrement() == index,
                message -> Fault.LOSE_REQUEST.strike(simulation, message));
    }

    private void once(Predicate<Message> which, Consumer<Message> what) {
        AtomicBoolean done = new AtomicBoolean();
        simulation.onStep = simulation.onStep.andThen(message -> {
            if (which.test(message) && !done.getAndSet(true)) {
                what.accept(message);
            }
        });
    }

    /** No client retries it, so only recovery can end it. */
    private static CompletableFuture<?> transferWithoutClient(Simulation run) {
        SimulatedRouter router = run.router(0);
        run.ledger.begin("transfer", new TransactionId(Doc.of("id", new UUID(1, 1)), 1), List.of(TRANSFER));
        return router.transactions
                .run(Records.MAJORITY, router.after(Duration.ofMinutes(2)), within -> transfer(within, "transfer"))
                .handle((done, failure) -> true);
    }

    private static CompletableFuture<Boolean> transfer(Transaction transaction, String name) {
        return Async.inTurn(List.of(TRANSFER), change -> change.run(transaction, name))
                .thenApply(done -> true);
    }

    private boolean moved() {
        return simulation.ledger.copiesOf("b1").get(0).strings("history").contains("transfer");
    }

    private static void assertFree(Simulation run) {
        for (String name : Simulation.SHARDS) {
            assertThat(run.shard(name).openTransactions()).as("open on " + name).isZero();
            assertThat(run.shard(name).records(Intent.COLLECTION)).isEmpty();
        }
    }

    private <T> T await(CompletableFuture<T> future) {
        assertThat(time.runUntil(future::isDone, Duration.ofMinutes(2))).isTrue();
        return future.join();
    }
}
