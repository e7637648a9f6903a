package io.shardgate.proxy.limits;

import static org.awaitility.Awaitility.await;

import io.shardgate.proxy.Background;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.IntConsumer;

/** Repeats a step, numbered from 0, on a thread of its own. The first exception ends it, and fails the test. */
final class Load implements AutoCloseable {
    private final AtomicInteger rounds = new AtomicInteger();
    private final CompletableFuture<Integer> done;
    private volatile boolean stopping;

    Load(IntConsumer step) {
        done = Background.start(() -> {
            while (!stopping) {
                step.accept(rounds.get());
                rounds.incrementAndGet();
            }
            return rounds.get();
        });
    }

    /** Waits for a whole round that begins after now. */
    void awaitProgress() {
        int goal = rounds.get() + 2;
        await().atMost(SmallRouter.LIMIT).until(() -> done.isDone() || rounds.get() >= goal);
        done.getNow(0);
    }

    /** Gives how many rounds ran. */
    int stop() {
        stopping = true;
        return done.join();
    }

    @Override
    public void close() {
        stopping = true;
        done.exceptionally(failure -> 0).join();
    }
}
