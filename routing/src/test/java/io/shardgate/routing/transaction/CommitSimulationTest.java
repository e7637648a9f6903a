package io.shardgate.routing.transaction;

import static org.assertj.core.api.Assertions.assertThat;
import static org.junit.jupiter.api.Assertions.fail;

import io.shardgate.routing.shard.Async;
import java.util.List;
import java.util.Random;
import java.util.function.Consumer;
import java.util.function.Predicate;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Runs the commit protocol under faults. {@code -Dsimulation.seeds=N} runs N seeds of each workload, from {@code
 * -Dsimulation.firstSeed} on; a failure names its seed and prints its steps.
 */
class CommitSimulationTest {
    private static final long FIRST_SEED = Long.getLong("simulation.firstSeed", 0);
    private static final long SEEDS = Long.getLong("simulation.seeds", 100);
    private static final List<Fault> FAULTS = List.of(Fault.values());

    /** Contention has many steps, but none of a kind that the others lack. */
    @ParameterizedTest
    @EnumSource(mode = EnumSource.Mode.EXCLUDE, names = "CONTENTION")
    void survivesEachFaultAtEachStep(Workload workload) {
        withEachFault(workload, simulation -> {})
                .forEach(simulation -> expectNone(simulation.run(workload), simulation, workload.name()));
    }

    @ParameterizedTest
    @EnumSource
    void survivesSeveralFaults(Workload workload) {
        for (long seed = FIRST_SEED; seed < FIRST_SEED + SEEDS; seed++) {
            Simulation simulation = withSeveralFaults(seed);
            expectNone(simulation.run(workload), simulation, workload + " with seed " + seed);
        }
    }

    @Test
    void repeatsARunFromItsSeed() {
        for (long seed = 0; seed < 10; seed++) {
            assertThat(traceOf(seed)).isEqualTo(traceOf(seed)).isNotEqualTo(traceOf(seed + 1));
        }
    }

    @Test
    void reachesTheLimitThroughAnAbandonedCommit() {
        assertThat(withEachFault(Workload.IMPATIENT_CLIENT, simulation -> {})
                        .filter(simulation ->
                                simulation.run(Workload.IMPATIENT_CLIENT).isEmpty())
                        .anyMatch(simulation -> !simulation.ledger.stuck().isEmpty()))
                .isTrue();
    }

    @Test
    void catchesADroppedIntent() {
        expectCaught(
                Workload.THREE_SHARDS,
                breaking(message -> message.is("insert", Intent.COLLECTION), Message::swallow),
                "the total is");
    }

    @Test
    void catchesASkippedGate() {
        expectCaught(
                Workload.THREE_SHARDS,
                simulation -> simulation.gate = (recovery, shard) -> Async.done(),
                "a commit is stuck");
    }

    @ParameterizedTest
    @ValueSource(strings = {"reached b before it left a", "m exists 2 times", "m exists 0 times"})
    void catchesACommitThatWaitsForNoMajority(String violation) {
        expectCaught(
                Workload.RETRYABLE_MOVE,
                breaking(
                        message -> message.is("commitTransaction"),
                        message -> message.command = message.command.with("writeConcern", null)),
                violation);
    }

    @Test
    void catchesADroppedResult() {
        expectCaught(
                Workload.RETRYABLE_MOVE,
                breaking(message -> message.is("insert", RetryLog.RESULTS), Message::swallow),
                "should have happened ONCE, but shows {m=2}");
    }

    private static Consumer<Simulation> breaking(Predicate<Message> which, Consumer<Message> how) {
        return simulation -> simulation.onStep = message -> {
            if (which.test(message)) {
                how.accept(message);
            }
        };
    }

    private static void expectCaught(Workload workload, Consumer<Simulation> sabotage, String violation) {
        assertThat(withEachFault(workload, sabotage)
                        .flatMap(simulation -> simulation.run(workload).stream())
                        .anyMatch(found -> found.contains(violation)))
                .as("some run finds: " + violation)
                .isTrue();
    }

    /** The runs share a seed, so each is the run without faults up to its own step. */
    private static Stream<Simulation> withEachFault(Workload workload, Consumer<Simulation> setUp) {
        Simulation clean = new Simulation(FIRST_SEED);
        setUp.accept(clean);
        clean.run(workload);
        assertThat(clean.steps()).isPositive();
        return IntStream.range(0, clean.steps() * FAULTS.size()).mapToObj(index -> {
            Simulation simulation = new Simulation(FIRST_SEED);
            setUp.accept(simulation);
            simulation.strikeAt(index / FAULTS.size(), FAULTS.get(index % FAULTS.size()));
            return simulation;
        });
    }

    /** Faults come close together, so that later ones strike the recovery from earlier ones. */
    private static Simulation withSeveralFaults(long seed) {
        Simulation simulation = new Simulation(seed);
        Random random = simulation.time.random();
        int step = random.nextInt(30);
        for (int left = 2 + random.nextInt(6); left > 0; left--) {
            simulation.strikeAt(step, FAULTS.get(random.nextInt(FAULTS.size())));
            step += 1 + random.nextInt(random.nextBoolean() ? 4 : 25);
        }
        return simulation;
    }

    private static List<String> traceOf(long seed) {
        Simulation simulation = withSeveralFaults(seed);
        simulation.run(Workload.CONTENTION);
        return simulation.trace();
    }

    private static void expectNone(List<String> broken, Simulation simulation, String run) {
        if (!broken.isEmpty()) {
            List<String> steps = simulation.trace().stream().limit(400).toList();
            fail(run + ": " + broken + "\n" + String.join("\n", steps));
        }
    }
}
