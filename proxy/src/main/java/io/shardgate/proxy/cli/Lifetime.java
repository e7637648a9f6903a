package io.shardgate.proxy.cli;

import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;

/**
 * Turns a signal into an orderly return of the main thread, which closes what it opened, in reverse order. The shutdown
 * hook only wakes that thread, or interrupts it if it is still starting, and holds the JVM until it is done.
 */
final class Lifetime {
    private static final int GRACE_SECONDS = 45;

    private final Thread main = Thread.currentThread();
    private final CompletableFuture<Boolean> stopping = new CompletableFuture<>();
    private final CompletableFuture<Boolean> finished = new CompletableFuture<>();
    private boolean started;
    private volatile Duration drain = Duration.ZERO;

    /** Announces that the router is ready, unless a signal came first, and waits for one. */
    void serve(Runnable announcement) {
        synchronized (this) {
            started = true;
            // An interrupt that came too late to end the start must not cut the closing short.
            Thread.interrupted();
        }
        if (!isStopping()) {
            announcement.run();
        }
        stopping.join();
    }

    /** Holds the JVM so much longer after a signal. */
    void allow(Duration forDraining) {
        drain = forDraining;
    }

    boolean isStopping() {
        return stopping.isDone();
    }

    void finished() {
        finished.complete(true);
    }

    /** The shutdown hook. */
    void stop() {
        synchronized (this) {
            stopping.complete(true);
            if (!started) {
                main.interrupt();
            }
        }
        if (!finished.completeOnTimeout(false, GRACE_SECONDS + drain.toSeconds(), TimeUnit.SECONDS)
                .join()) {
            ProcessHandle.current().descendants().forEach(ProcessHandle::destroyForcibly);
        }
    }
}
