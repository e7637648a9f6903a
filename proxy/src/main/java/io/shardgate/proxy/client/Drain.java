package io.shardgate.proxy.client;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.Router;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import java.time.Duration;
import java.util.Collection;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.locks.LockSupport;
import java.util.function.BooleanSupplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Sees the clients off before the router stops. */
final class Drain {
    private static final Logger LOG = LoggerFactory.getLogger(Drain.class);

    /** A driver that has been told no longer finishes its transactions here, so those under way get a head start. */
    private static final Duration HEAD_START = Duration.ofSeconds(1);

    /** Long enough for a request that was sent before its driver was told. */
    private static final Duration QUIET = Duration.ofMillis(300);

    private static final Duration LAST_CALL = Duration.ofSeconds(2);
    private static final Duration POLL = Duration.ofMillis(20);

    private final Router router;
    private final Collection<ClientConnection> connections;
    private final CompletableFuture<Void> told = new CompletableFuture<>();

    /** The sessions with an open transaction. One that its client has forgotten lasts as long as on mongod. */
    private final Cache<Doc, Boolean> transactions = Caffeine.newBuilder()
            .executor(Runnable::run)
            .expireAfterWrite(Duration.ofMinutes(1))
            .build();

    private volatile boolean started;
    private volatile boolean closing;
    private volatile long lastBusy = System.nanoTime();

    Drain(Router router, Collection<ClientConnection> connections) {
        this.router = router;
        this.connections = connections;
    }

    /** Blocks until the clients have finished, or for little more than the limit. */
    void run(Duration limit) {
        long start = System.nanoTime();
        LOG.info("Draining {} connections, for up to {} s", connections.size(), limit.toSeconds());
        started = true;
        await(start + Math.min(HEAD_START.toNanos(), limit.toNanos()), () -> openTransactions() == 0);
        told.complete(null);
        lastBusy = System.nanoTime();
        connections.forEach(ClientConnection::wake);
        if (!await(start + limit.toNanos(), this::isOver)) {
            LOG.warn(
                    "Stopping with {} requests running, {} transactions and {} cursors open",
                    running(),
                    openTransactions(),
                    router.openCursors());
        }
        closing = true;
        connections.forEach(ClientConnection::wake);
        await(System.nanoTime() + LAST_CALL.toNanos(), () -> running() == 0);
    }

    boolean hasStarted() {
        return started;
    }

    boolean hasTold() {
        return told.isDone();
    }

    /** Whether each connection is to close as soon as it is idle. */
    boolean isClosing() {
        return closing;
    }

    /** Notes a request that is no hello. If it would begin something lasting, it gets {@link #turnAway} instead. */
    boolean admits(Command command) {
        boolean begins = command.isInTransaction() && command.body().has("startTransaction");
        if (started) {
            lastBusy = System.nanoTime();
            return !begins && !command.hasStage("$changeStream");
        }
        if (begins) {
            transactions.put(sessionOf(command), true);
        }
        return true;
    }

    /** It waits out the head start, since the error tells the driver too. */
    CompletableFuture<Doc> turnAway(Command command, Hello hello) {
        return told.thenApply(done ->
                command.isInTransaction() ? Replies.withLabel(hello.farewell(), Replies.TRANSIENT) : hello.farewell());
    }

    void answered(Command command, Doc reply) {
        if (command.isInTransaction() && (command.name().endsWith("Transaction") || !Replies.isClean(reply))) {
            transactions.invalidate(sessionOf(command));
        }
    }

    private static Doc sessionOf(Command command) {
        Element session = command.body().get("lsid");
        return session == null ? Doc.EMPTY : session.children().only("id");
    }

    /** What is open is waited for only while some client that could finish it is still connected. */
    private boolean isOver() {
        router.endChangeStreams();
        return connections.isEmpty()
                || (running() == 0
                        && System.nanoTime() - lastBusy > QUIET.toNanos()
                        && (openTransactions() + router.openCursors() == 0
                                || connections.stream().noneMatch(ClientConnection::hasWorked)));
    }

    private long running() {
        return connections.stream().filter(ClientConnection::isBusy).count();
    }

    private long openTransactions() {
        transactions.cleanUp();
        return transactions.estimatedSize();
    }

    private static boolean await(long deadline, BooleanSupplier condition) {
        while (!condition.getAsBoolean()) {
            if (System.nanoTime() - deadline >= 0) {
                return false;
            }
            LockSupport.parkNanos(POLL.toNanos());
        }
        return true;
    }
}
