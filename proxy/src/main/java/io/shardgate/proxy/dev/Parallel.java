package io.shardgate.proxy.dev;

import io.shardgate.proxy.StartupException;
import java.util.Collection;
import java.util.concurrent.CompletionService;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorCompletionService;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;

/** Starts or stops several processes at once. No work is still running when a method returns or throws. */
final class Parallel {
    private Parallel() {}

    /** The first failure, or an interrupt, interrupts the others. */
    static <T> void start(Collection<T> items, Consumer<T> action) {
        ExecutorService threads = Executors.newCachedThreadPool();
        try {
            CompletionService<T> results = new ExecutorCompletionService<>(threads);
            items.forEach(item -> results.submit(() -> action.accept(item), item));
            for (int left = items.size(); left > 0; left--) {
                results.take().get();
            }
        } catch (ExecutionException e) {
            throw e.getCause() instanceof RuntimeException cause ? cause : new IllegalStateException(e);
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
            throw new StartupException("interrupted while starting mongod", e);
        } finally {
            threads.shutdownNow();
            awaitEnd(threads);
        }
    }

    /** Finishes even if interrupted. */
    static <T> void stop(Collection<T> items, Consumer<T> action) {
        ExecutorService threads = Executors.newCachedThreadPool();
        items.forEach(item -> threads.execute(() -> action.accept(item)));
        threads.shutdown();
        awaitEnd(threads);
    }

    private static void awaitEnd(ExecutorService threads) {
        boolean interrupted = false;
        while (!threads.isTerminated()) {
            try {
                threads.awaitTermination(1, TimeUnit.MINUTES);
            } catch (InterruptedException e) {
                interrupted = true;
            }
        }
        if (interrupted) {
            Thread.currentThread().interrupt();
        }
    }
}
