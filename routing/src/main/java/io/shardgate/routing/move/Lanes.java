package io.shardgate.routing.move;

import io.shardgate.routing.shard.Async;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;
import java.util.function.IntFunction;

/** Keeps a few transactions under way, so that a shard works while the last one waits for its majority. */
final class Lanes implements AutoCloseable {
    private record Step(CompletableFuture<?> result, Runnable take) {}

    private final Deque<Step> running = new ArrayDeque<>();
    private int started;

    /** Starts a step on the next lane, once that is free. Its result is taken on this thread, by a later call. */
    <T> void start(IntFunction<CompletableFuture<T>> step, Consumer<T> then) {
        if (running.size() == StrayWriter.LANES) {
            running.removeFirst().take().run();
        }
        CompletableFuture<T> result = step.apply(started++ % StrayWriter.LANES);
        running.add(new Step(result, () -> then.accept(Async.await(result))));
    }

    void finish() {
        while (!running.isEmpty()) {
            running.removeFirst().take().run();
        }
    }

    /** Waits even after a failure: a step that outlived its move could delete what the next one brings. */
    @Override
    public void close() {
        running.forEach(step -> Async.await(step.result().handle((done, failure) -> true)));
    }
}
