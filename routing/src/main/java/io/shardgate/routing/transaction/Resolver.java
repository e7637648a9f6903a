package io.shardgate.routing.transaction;

import static java.util.concurrent.CompletableFuture.completedFuture;
import static java.util.concurrent.CompletableFuture.failedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.shard.Sender;
import java.time.Duration;
import java.util.Iterator;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Learns how a commit across shards came out, and carries that out. Every step is safe to repeat, and safe beside other
 * routers that do the same, so whoever meets an unfinished commit simply finishes it.
 */
public final class Resolver {
    private static final Logger LOG = LoggerFactory.getLogger(Resolver.class);

    /** Covers an election. */
    static final Duration PATIENCE = Duration.ofSeconds(30);

    private static final Doc DURABLY = Doc.of("writeConcern", Records.MAJORITY);

    /** An abort must repeat its transaction's Stable API fields, which the shard does not list. */
    private static final List<Doc> API_VARIANTS = Stream.concat(
                    Stream.of(Doc.EMPTY),
                    Stream.of(null, true, false)
                            .flatMap(strict -> Stream.of(null, true, false)
                                    .map(errors -> Doc.of(
                                            "apiVersion", "1", "apiStrict", strict, "apiDeprecationErrors", errors))))
            .toList();

    private final Sender sender;
    private final Scheduler scheduler;
    private final SessionPool sessions = new SessionPool(false);
    private final Link unfenced = new Link() {
        @Override
        public CompletableFuture<Doc> send(String shard, Command command, long mapVersion) {
            return sender.send(shard, command);
        }

        @Override
        public CompletableFuture<Void> confirm(String shard, long mapVersion) {
            return Async.done();
        }
    };

    /** The sender must not wait for a shard's gate, which waits for this class. */
    public Resolver(Sender sender, Scheduler scheduler) {
        this.sender = sender;
        this.scheduler = scheduler;
    }

    /** Ends the commit that an intent on a shard belongs to, and says whether it committed. */
    CompletableFuture<Boolean> resolve(String shard, Intent intent) {
        if (intent.isVeto()) {
            return enforce(shard, intent).thenApply(done -> false);
        }
        return decide(intent)
                .thenCompose(decision -> decision.committed()
                        ? finish(decision)
                                .thenCompose(done -> removeIntent(shard, intent))
                                .thenApply(done -> true)
                        : withdraw(shard, intent).thenApply(done -> false));
    }

    /** The veto stays until the transaction has ended, since an abort that got no answer may yet arrive. */
    private CompletableFuture<?> enforce(String shard, Intent veto) {
        Iterator<Doc> variants = API_VARIANTS.iterator();
        return Async.repeat(() -> abort(shard, veto.id(), variants.next())
                        .thenApply(reply -> ErrorCode.API_MISMATCH_ERROR.isIn(reply) && variants.hasNext()))
                .thenCompose(done -> removeIntent(shard, veto));
    }

    /** Fails if the abort may not have reached the shard. */
    private CompletableFuture<Doc> abort(String shard, TransactionId id, Doc api) {
        return sender.send(shard, id.abort(api))
                .thenApply(reply -> Replies.isRetriable(reply) ? Replies.checkClean(reply) : reply);
    }

    /** The decision that stands. If there is none yet, this makes it "aborted"; it never commits the decider. */
    CompletableFuture<Decision> decide(Intent intent) {
        Doc aborted = Decision.aborted(intent).toRecord(scheduler.wallTime());
        // The abort frees the record's id, which the decider's open transaction may hold.
        return patiently(() -> abort(intent.decider(), intent.id(), intent.api())
                .thenCompose(ignored -> Records.putIfAbsent(sender, intent.decider(), Decision.COLLECTION, aborted))
                .thenApply(Decision::read));
    }

    /** Frees a shard of a commit that was aborted. */
    CompletableFuture<?> withdraw(String shard, Intent intent) {
        return abort(shard, intent.id(), intent.api()).thenCompose(ignored -> removeIntent(shard, intent));
    }

    /** Completes when every participant has committed or been written again. The records are removed after that. */
    CompletableFuture<Void> finish(Decision decision) {
        if (decision.finished()) {
            return Async.done();
        }
        Function<String, CompletableFuture<Boolean>> step = shard -> patiently(() -> complete(decision, shard));
        CompletableFuture<?> all = decision.ordered()
                ? Async.inTurn(decision.participants(), step::apply)
                : Async.all(decision.participants(), step);
        return all.thenRun(() -> cleanUp(decision));
    }

    /**
     * For a commit that is retried away from its router: whether the transaction committed. It is aborted if it is
     * still open, since only its own router knows all that it wrote.
     */
    CompletableFuture<Boolean> learn(TransactionId id, Doc api, String shard) {
        return patiently(() -> sender.send(shard, id.abort(api.plus(DURABLY))).thenCompose(reply -> {
                    if (ErrorCode.TRANSACTION_COMMITTED.isIn(reply)) {
                        // Repeating the commit waits for a majority, and fails if a failover has undone it.
                        return sender.send(shard, id.commit(api.plus(DURABLY)))
                                .thenApply(again -> settled(again) && Replies.isOk(again));
                    }
                    return completedFuture(!settled(reply));
                }))
                .thenCompose(committed -> patiently(() -> traceOf(id, shard))
                        .thenCompose(
                                trace -> trace.isPresent() ? resolve(shard, trace.get()) : completedFuture(committed)));
    }

    /** True for a durable success or a durable "no such transaction". Anything else tells nothing, and is thrown. */
    private static boolean settled(Doc reply) {
        if (reply.has("writeConcernError")) {
            Replies.checkClean(Replies.ok(reply.only("writeConcernError")));
        }
        return ErrorCode.NO_SUCH_TRANSACTION.isIn(reply) || Replies.isOk(Replies.check(reply));
    }

    /** Any record of the transaction on the shard. An intent goes only after its marker has come, hence the order. */
    private CompletableFuture<Optional<Intent>> traceOf(TransactionId id, String shard) {
        CompletableFuture<Optional<Intent>> trace = completedFuture(Optional.empty());
        for (String collection : List.of(Decision.COLLECTION, Intent.COLLECTION, Intent.MARKERS)) {
            trace = trace.thenCompose(found -> found.isPresent()
                    ? completedFuture(found)
                    : sender.first(shard, Records.find(collection, Doc.of("_id", id.key())))
                            .thenApply(stored -> stored.map(Intent::read).filter(intent -> !intent.isVeto())));
        }
        return trace;
    }

    private CompletableFuture<Boolean> complete(Decision decision, String shard) {
        Intent intent = decision.intent();
        return sender.send(shard, intent.id().commit(intent.api().plus(DURABLY)))
                .thenCompose(reply -> {
                    if (Replies.isOk(reply) || Replies.isRetriable(reply)) {
                        return completedFuture(Replies.isOk(Replies.checkClean(reply)));
                    }
                    // The session may have moved on, so only the marker can tell whether the transaction committed.
                    Command marker = Records.find(Intent.MARKERS, intent.byId()).with("readConcern", Records.COMMITTED);
                    return sender.first(shard, marker)
                            .thenCompose(found -> found.isPresent() ? completedFuture(true) : replay(decision, shard));
                });
    }

    /** Updates that pass a unique value from one document to another collide when only their results are written. */
    private CompletableFuture<Boolean> replay(Decision decision, String shard) {
        return replay(decision, shard, true)
                .exceptionallyCompose(failure -> ErrorCode.DUPLICATE_KEY.isIn(Replies.of(failure))
                        ? replay(decision, shard, false)
                        : failedFuture(failure));
    }

    /** Writes a participant's half again, in one transaction with the marker, so that it can happen only once. */
    private CompletableFuture<Boolean> replay(Decision decision, String shard, boolean inPlace) {
        Intent intent = decision.intent();
        Transaction replay = new Transaction(sessions.take(), Doc.EMPTY, unfenced, sender, true);
        Sender inside = replay.sender();
        return inside.send(shard, Records.insert(Intent.MARKERS, List.of(intent.toMarker(scheduler.wallTime()))))
                .thenCompose(reply -> {
                    if (reply.has("writeErrors")) {
                        throw tryAgain("another router is finishing the same commit");
                    }
                    Replies.check(reply);
                    return inside.first(shard, Records.find(Intent.COLLECTION, intent.byId()));
                })
                // Without an intent the commit was finished so long ago that its marker has been removed too.
                .thenCompose(pending ->
                        pending.isEmpty() ? Async.done() : writeImages(decision, pending.get(), shard, inside, inPlace))
                .thenCompose(done -> sender.call(shard, replay.id().commit(DURABLY)))
                .thenApply(reply -> {
                    sessions.giveBack(replay.id());
                    return true;
                })
                .exceptionallyCompose(failure -> replay.abort(Doc.EMPTY).thenCompose(done -> failedFuture(failure)));
    }

    private CompletableFuture<Void> writeImages(
            Decision decision, Doc pending, String shard, Sender inside, boolean inPlace) {
        return sender.list(
                        decision.intent().decider(),
                        Records.find(Decision.COLLECTION, Parts.under(decision.imagesKey(shard))))
                .thenApply(parts -> Parts.join(parts).orElseThrow(() -> tryAgain("the commit's images are gone")))
                .thenCompose(images -> !Intent.vouchesFor(pending, images)
                        ? completedFuture(false)
                        : Images.decode(images).replay(inside, shard, inPlace).exceptionally(failure -> {
                            Doc error = Replies.of(failure);
                            if (inPlace || !ErrorCode.DUPLICATE_KEY.isIn(error)) {
                                throw new CommandException(error);
                            }
                            return false;
                        }))
                .thenCompose(intact -> intact ? Async.done() : giveUp(decision.intent(), shard));
    }

    private CompletableFuture<Void> giveUp(Intent intent, String shard) {
        String message =
                "transaction " + intent.id().key() + " was committed on shard " + intent.decider() + ", but shard "
                        + shard + " lost its half and the documents have changed since; an operator must choose";
        return sender.call(
                        shard, Records.update(Intent.COLLECTION, intent.byId(), Doc.of("$set", Doc.of("stuck", true))))
                .thenAccept(reply -> {
                    if (reply.number("nModified", 0) > 0) {
                        LOG.error("Stuck commit: {}", message);
                    }
                    throw ErrorCode.OPERATION_FAILED.error(message);
                });
    }

    /** The images go last, so that they are there for as long as any intent. A later sweep mends a failure. */
    private void cleanUp(Decision decision) {
        Intent intent = decision.intent();
        Doc finished = Doc.of("$set", Doc.of("finishedAt", scheduler.wallTime()));
        Async.all(decision.participants(), shard -> removeIntent(shard, intent))
                .thenCompose(done -> sender.call(
                        intent.decider(),
                        Records.durable(Records.delete(
                                Decision.COLLECTION, Parts.under(intent.id().key())))))
                .thenCompose(done ->
                        sender.call(intent.decider(), Records.update(Decision.COLLECTION, intent.byId(), finished)));
    }

    private CompletableFuture<Doc> removeIntent(String shard, Intent intent) {
        return sender.call(shard, Records.durable(Records.delete(Intent.COLLECTION, intent.byId())));
    }

    private static CommandException tryAgain(String reason) {
        return ErrorCode.WRITE_CONFLICT.error(reason).labelled(Replies.TRANSIENT);
    }

    private <T> CompletableFuture<T> patiently(Supplier<CompletableFuture<T>> step) {
        return Async.retry(scheduler.after(PATIENCE), Resolver::mayPass, step);
    }

    private static boolean mayPass(Doc error) {
        return Replies.isRetriable(error)
                || Replies.hasLabel(error, Replies.TRANSIENT)
                || ErrorCode.MAX_TIME_MS_EXPIRED.isIn(error)
                || ErrorCode.WRITE_CONCERN_FAILED.isIn(error);
    }
}
