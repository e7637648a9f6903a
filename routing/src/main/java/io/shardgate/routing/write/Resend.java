package io.shardgate.routing.write;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Async;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;

/** Outside a transaction, sends a shard the statements again that only a deleted document's stray was in the way of. */
final class Resend {
    /** A move may bring the stray back, if it had read the original before that was deleted. */
    private static final int MOST_IDLE_ROUNDS = 3;

    private final Operation operation;
    private final String shard;
    private final Command whole;
    private final WritePlanner planner;
    private final List<Doc> entries;
    private final BatchResult result;

    /** The places in the whole write of the statements that were sent last. */
    private List<Integer> pending;

    private Command sent;
    private Doc reply;
    private int idleRounds;

    Resend(Operation operation, String shard, Command write, Doc reply) {
        this.operation = operation;
        this.shard = shard;
        this.whole = write;
        this.planner = new WritePlanner(write, operation.map());
        this.entries = planner.entries();
        this.result = new BatchResult(write.name().equals("update"));
        this.pending = IntStream.range(0, entries.size()).boxed().toList();
        this.sent = write;
        this.reply = reply;
    }

    /** The reply to the whole write. */
    CompletableFuture<Doc> run() {
        return Async.repeat(this::round).thenApply(done -> {
            if (!Replies.isOk(reply) && whole.isRetryableWrite() && Replies.isRetriable(reply)) {
                // Some statements may have run. As write errors they would pass for failed, and no driver would retry.
                throw new CommandException(reply);
            }
            if (pending.size() == entries.size()) {
                return reply;
            }
            if (Replies.isOk(reply)) {
                result.add(shard, pending, reply);
            } else {
                (whole.body().flag("ordered", true) ? pending.subList(0, 1) : pending)
                        .forEach(index -> result.fail(index, reply));
            }
            return result.toReply();
        });
    }

    private CompletableFuture<Boolean> round() {
        Duplicates duplicates = Duplicates.in(reply, sent, shard, operation.map());
        if (duplicates == null || idleRounds == MOST_IDLE_ROUNDS) {
            return completedFuture(false);
        }
        Eviction eviction = new Eviction(operation, shard, null);
        return eviction.run(duplicates.suspects())
                .thenApply(done -> duplicates.freedBy(eviction))
                .exceptionally(failure -> {
                    reply = undecided(duplicates, Replies.of(failure));
                    return List.of();
                })
                .thenCompose(freed -> freed.isEmpty() ? completedFuture(false) : again(freed, duplicates));
    }

    private CompletableFuture<Boolean> again(List<Integer> freed, Duplicates duplicates) {
        List<Integer> rest = duplicates.stoppedTheRest()
                ? pending.subList(freed.get(0), pending.size())
                : freed.stream().map(pending::get).toList();
        if (rest.size() == pending.size()) {
            idleRounds++;
        } else {
            Set<Integer> withdrawn = Set.copyOf(freed);
            List<Doc> errors = reply.docs("writeErrors").stream()
                    .filter(error -> !withdrawn.contains(indexOf(error)))
                    .toList();
            result.add(shard, pending, reply.with("writeErrors", errors));
            idleRounds = 0;
            pending = List.copyOf(rest);
            List<Integer> ids = whole.isRetryableWrite()
                    ? pending.stream()
                            .map(planner.statementIds(entries.size())::get)
                            .toList()
                    : null;
            sent = whole.withBody(whole.body().without("stmtId").with("stmtIds", ids))
                    .withDocuments(
                            planner.field(), pending.stream().map(entries::get).toList());
        }
        return operation.send(shard, sent).thenApply(next -> {
            reply = next;
            return true;
        });
    }

    /** A duplicate that may be false is not reported as one. Drivers retry only on an error of the whole command. */
    private Doc undecided(Duplicates duplicates, Doc cause) {
        if (planner.isFindAndModify() || (whole.isRetryableWrite() && Replies.isRetriable(cause))) {
            return cause;
        }
        return reply.with(
                "writeErrors",
                reply.docs("writeErrors").stream()
                        .map(error -> duplicates.has(indexOf(error))
                                ? error.only("index").plus(cause.only("code", "errmsg"))
                                : error)
                        .toList());
    }

    private static int indexOf(Doc error) {
        return (int) error.number("index", 0);
    }
}
