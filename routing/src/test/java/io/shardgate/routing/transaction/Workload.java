package io.shardgate.routing.transaction;

import static io.shardgate.routing.transaction.Change.add;
import static io.shardgate.routing.transaction.Change.move;
import static io.shardgate.routing.transaction.Change.seat;

import java.util.concurrent.CompletableFuture;
import java.util.function.Function;

/** What the clients do. Accounts a1, b1, b2 and c1 stay on the shard that names them; m starts on a, and n on b. */
enum Workload {
    ONE_SHARD(simulation -> simulation.client().transact(add("b1", -10).untracked(), add("b2", 10))),
    /** The second transfer starts on the first one's participant, in the same session. */
    TWO_SHARDS(simulation -> {
        Client client = simulation.client();
        return client.transact(add("a1", -10).untracked(), add("b1", 10))
                .thenCompose(done -> client.transact(add("b1", -1), add("a1", 1)));
    }),
    THREE_SHARDS(simulation -> simulation.client().transact(add("a1", -10), add("b1", 7), add("c1", 3))),
    RETRYABLE_MOVE(simulation -> simulation.client().write(move("m", "b"))),
    /** Shard c is written first, but must commit last, after b, which must follow a. */
    CHAINED_MOVES(
            simulation -> simulation.client().transact(add("c1", -5), move("n", "c"), move("m", "b"), add("m", 5))),
    UNIQUE_SWAP(simulation -> simulation.client().transact(add("a1", 0), seat("b1", -1), seat("b2", 1), seat("b1", 2))),
    CONTENTION(simulation -> {
        Client first = simulation.client();
        Client second = simulation.client();
        Client third = simulation.client();
        return CompletableFuture.allOf(
                first.transact(add("a1", -10), add("m", 10)).thenCompose(done -> first.write(move("m", "c"))),
                second.write(move("m", "b")).thenCompose(done -> second.transact(add("c1", -3), add("a1", 3))),
                third.transact(add("c1", -2).untracked(), add("b1", 1), add("a1", 1)));
    }),
    /** The only one that can reach the design's limit. */
    IMPATIENT_CLIENT(simulation -> {
        Client client = simulation.client();
        client.impatient = true;
        return client.transact(add("a1", -10), add("b1", 10))
                .thenCompose(done -> client.transact(add("b1", -1), add("c1", 1)));
    });

    @SuppressWarnings("ImmutableEnumChecker") // The scripts capture nothing.
    private final Function<Simulation, CompletableFuture<?>> script;

    Workload(Function<Simulation, CompletableFuture<?>> script) {
        this.script = script;
    }

    CompletableFuture<?> start(Simulation simulation) {
        return script.apply(simulation);
    }
}
