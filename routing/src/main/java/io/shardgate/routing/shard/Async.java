package io.shardgate.routing.shard;

import static java.util.concurrent.CompletableFuture.completedFuture;
import static java.util.concurrent.CompletableFuture.failedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.Replies;
import java.util.Collection;
import java.util.Iterator;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Function;
import java.util.function.Predicate;
import java.util.function.Supplier;

/** Loops and joins over futures. */
public final class Async {
    private Async() {}

    public static CompletableFuture<Void> done() {
        return completedFuture(null);
    }

    /** Runs a step, turning what it throws into a failed future. */
    public static <T> CompletableFuture<T> call(Supplier<CompletableFuture<T>> step) {
        try {
            return step.get();
        } catch (RuntimeException e) {
            return failedFuture(e);
        }
    }

    /** Repeats a step until it gives a value. Steps that finish at once do not grow the stack. */
    public static <T> CompletableFuture<T> until(Supplier<CompletableFuture<Optional<T>>> step) {
        CompletableFuture<T> result = new CompletableFuture<>();
        loop(step, result);
        return result;
    }

    private static <T> void loop(Supplier<CompletableFuture<Optional<T>>> step, CompletableFuture<T> result) {
        while (!result.isDone()) {
            CompletableFuture<?> round = call(step).whenComplete((value, failure) -> {
                if (failure != null) {
                    result.completeExceptionally(failure);
                } else {
                    value.ifPresent(result::complete);
                }
            });
            if (!round.isDone()) {
                round.thenRun(() -> loop(step, result));
                return;
            }
        }
    }

    /** Repeats a step while it says true. */
    public static CompletableFuture<Void> repeat(Supplier<CompletableFuture<Boolean>> step) {
        return until(() -> step.get().thenApply(again -> again ? Optional.empty() : Optional.of(true)))
                .thenAccept(ignored -> {});
    }

    /** Runs a step for each item, one after another, and stops at a failure. */
    public static <A> CompletableFuture<Void> inTurn(Collection<A> items, Function<A, CompletableFuture<?>> step) {
        Iterator<A> rest = items.iterator();
        return repeat(
                () -> rest.hasNext() ? step.apply(rest.next()).thenApply(ignored -> true) : completedFuture(false));
    }

    /** Runs a step for all items at once. Even a failure waits for every step, so that none outlives its permit. */
    public static <A, T> CompletableFuture<List<T>> all(Collection<A> items, Function<A, CompletableFuture<T>> step) {
        List<CompletableFuture<T>> steps =
                items.stream().map(item -> call(() -> step.apply(item))).toList();
        return CompletableFuture.allOf(steps.toArray(CompletableFuture<?>[]::new))
                .thenApply(
                        ignored -> steps.stream().map(CompletableFuture::join).toList());
    }

    /** Repeats a step, with pauses, while it fails with an error that may pass and the deadline allows. */
    public static <T> CompletableFuture<T> retry(
            Deadline deadline, Predicate<Doc> mayPass, Supplier<CompletableFuture<T>> step) {
        AtomicInteger attempts = new AtomicInteger();
        return until(() -> call(step).thenApply(Optional::of).exceptionallyCompose(failure -> {
            Doc error = Replies.of(failure);
            return mayPass.test(error) && !deadline.hasPassed()
                    ? deadline.scheduler().backOff(attempts.getAndIncrement()).thenApply(ignored -> Optional.empty())
                    : failedFuture(new CommandException(error));
        }));
    }

    /** Runs a clean-up when a step has ended either way, then passes on the step's outcome. */
    public static <T> CompletableFuture<T> always(CompletableFuture<T> step, Supplier<CompletableFuture<?>> cleanUp) {
        return step.handle((value, failure) -> true)
                .thenCompose(ignored -> cleanUp.get())
                .thenCompose(ignored -> step);
    }

    /** Blocks for a result. For background threads only. */
    public static <T> T await(CompletableFuture<T> future) {
        try {
            return future.join();
        } catch (CompletionException e) {
            throw e.getCause() instanceof RuntimeException cause ? cause : e;
        }
    }
}
