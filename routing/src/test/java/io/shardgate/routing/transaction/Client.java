package io.shardgate.routing.transaction;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Records;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.Random;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Function;

/** One session of a driver. It is pinned to a router until that fails it, and then takes another. */
final class Client {
    static final Doc NO_ANSWER = ErrorCode.HOST_UNREACHABLE.reply("the router did not answer");

    private static final Duration PAUSE = Duration.ofMillis(300);

    private final Simulation simulation;
    private final String name;
    private final Doc session;
    private final Doc api;
    private final Duration timeout;
    private SimulatedRouter router;
    private long number;
    private Doc token;

    /** Gives a commit up at its first unknown outcome, as an application may, and goes on with the session. */
    boolean impatient;

    Client(Simulation simulation, int index) {
        Random random = simulation.time.random();
        this.simulation = simulation;
        this.name = "client" + index;
        this.session = Doc.of("id", new UUID(0, index));
        this.api = random.nextInt(4) == 0 ? Doc.of("apiVersion", "1", "apiStrict", true) : Doc.EMPTY;
        this.timeout = Duration.ofSeconds(random.nextBoolean() ? 2 : 30);
        this.router = simulation.router(index);
    }

    /** As withTransaction: runs the changes again after a transient error, and retries a commit of unknown outcome. */
    CompletableFuture<Void> transact(Change... changes) {
        return Async.repeat(() -> {
            TransactionId id = new TransactionId(session, ++number);
            Ledger.Attempt attempt = simulation.ledger.begin(name + ":" + number, id, List.of(changes));
            token = null;
            AtomicBoolean first = new AtomicBoolean(true);
            return Async.inTurn(
                            List.of(changes),
                            change -> statement(id, change, attempt.name, first.getAndSet(false))
                                    .thenApply(Replies::check))
                    .handle((done, failure) -> failure == null ? commit(id) : abort(id, Replies.of(failure)))
                    .thenCompose(Function.identity())
                    .thenCompose(outcome -> {
                        simulation.ledger.end(attempt, outcome);
                        return outcome == Ledger.Outcome.NEVER
                                ? pause().thenApply(due -> true)
                                : completedFuture(false);
                    });
        });
    }

    /** A retryable write, sent to one router after another until one answers. */
    CompletableFuture<Void> write(Change change) {
        TransactionId id = new TransactionId(session, ++number);
        Ledger.Attempt attempt = simulation.ledger.begin(name + ":" + number, id, List.of(change));
        Command command = Change.command("update", id.toDoc());
        return Async.repeat(() -> call(to ->
                        to.sessions.makeWayFor(command).thenCompose(done -> change.runRetryable(to, id, attempt.name)))
                .thenCompose(reply -> {
                    if (Replies.isRetriable(reply)) {
                        return pause().thenApply(due -> true);
                    }
                    simulation.ledger.end(attempt, Replies.isOk(reply) ? Ledger.Outcome.ONCE : refused(reply));
                    return completedFuture(false);
                }));
    }

    private CompletableFuture<Doc> statement(TransactionId id, Change change, String attempt, boolean first) {
        Command command = Change.command("update", id.fields().plus(api).with("startTransaction", first ? true : null));
        return call(to -> to.sessions
                        .join(command)
                        .thenCompose(joined -> Async.call(() -> change.run(joined.transaction(), attempt))
                                .exceptionally(Replies::of)
                                .thenCompose(joined::afterStatement)))
                .thenApply(reply -> {
                    token = reply.has("recoveryToken") ? reply.doc("recoveryToken") : token;
                    return reply;
                });
    }

    private CompletableFuture<Ledger.Outcome> abort(TransactionId id, Doc error) {
        if (!Replies.isRetriable(error) && !Replies.hasLabel(error, Replies.TRANSIENT)) {
            refused(error);
        }
        Command abort = id.abort(api.with("recoveryToken", token));
        return call(to -> to.sessions.abort(abort)).thenApply(ignored -> Ledger.Outcome.NEVER);
    }

    private CompletableFuture<Ledger.Outcome> commit(TransactionId id) {
        Command commit = Records.durable(id.commit(api.with("recoveryToken", token)));
        return Async.until(() -> call(to -> to.sessions.commit(commit)).thenCompose(reply -> {
            simulation.log(name + " commit: " + reply.only("ok", "code", "errorLabels"));
            if (Replies.isClean(reply)) {
                return completedFuture(Optional.of(Ledger.Outcome.ONCE));
            }
            if (Replies.hasLabel(reply, Replies.TRANSIENT)) {
                return completedFuture(Optional.of(Ledger.Outcome.NEVER));
            }
            if (!reply.equals(NO_ANSWER) && !Replies.hasLabel(reply, Replies.RETRYABLE_WRITE)) {
                return completedFuture(Optional.of(refused(reply)));
            }
            return impatient
                    ? completedFuture(Optional.of(Ledger.Outcome.UNKNOWN))
                    : pause().thenApply(due -> Optional.empty());
        }));
    }

    private Ledger.Outcome refused(Doc reply) {
        simulation.ledger.violation(name + " got an error that no driver retries: " + reply);
        return Ledger.Outcome.UNKNOWN;
    }

    private CompletableFuture<Doc> call(Function<SimulatedRouter, CompletableFuture<Doc>> handler) {
        SimulatedRouter to = router;
        CompletableFuture<Doc> reply = to.call(() -> handler.apply(to));
        simulation.time.schedule(timeout, () -> reply.complete(NO_ANSWER));
        return reply.thenApply(answer -> {
            if (!Replies.isClean(answer)) {
                router = simulation.router(simulation.time.random().nextInt(Simulation.ROUTERS));
            }
            return answer;
        });
    }

    private CompletableFuture<Void> pause() {
        return simulation.time.sleep(simulation.time.upTo((int) PAUSE.toMillis()));
    }
}
