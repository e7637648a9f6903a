package io.shardgate.routing.shard;

import static java.util.concurrent.CompletableFuture.completedFuture;

import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BooleanSupplier;

/** Wakes whoever waits for shared state to change. A waiter that gives up leaves nothing behind. */
public final class Signal {
    private final Set<Runnable> waiters = ConcurrentHashMap.newKeySet();

    /** Call after changing the state. */
    public void fire() {
        List.copyOf(waiters).forEach(Runnable::run);
    }

    /** Completes with true once the condition holds, or with false at the deadline. */
    public CompletableFuture<Boolean> await(BooleanSupplier condition, Deadline deadline) {
        return Async.until(() -> {
            CompletableFuture<Void> woken = new CompletableFuture<>();
            Runnable wake = () -> woken.complete(null);
            waiters.add(wake);
            boolean holds = condition.getAsBoolean();
            if (holds || deadline.hasPassed()) {
                waiters.remove(wake);
                return completedFuture(Optional.of(holds));
            }
            Runnable cancel = deadline.scheduler().schedule(deadline.remaining(), wake);
            return woken.thenApply(ignored -> {
                waiters.remove(wake);
                cancel.run();
                return Optional.empty();
            });
        });
    }
}
