package io.shardgate.routing.write;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Batches;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.read.Strays;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.transaction.Transaction;
import io.shardgate.shardmap.KeyPattern;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.BiPredicate;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * A write of many documents that the router must follow one by one, to track them or to see that no key changes. It runs
 * in one transaction over all its shards, so a refusal undoes all of it.
 */
final class MultiWrite {
    private final Operation operation;
    private final Commands commands;
    private final WritePlan.Guided plan;
    private final @Nullable KeyPattern guardedKey;
    private final PastStrays inserts;

    MultiWrite(Operation operation, Commands commands, WritePlan.Guided plan) {
        this.operation = operation;
        this.commands = commands;
        this.plan = plan;
        this.inserts = new PastStrays(operation);
        this.guardedKey =
                plan.keepsKey() ? null : requireNonNull(operation.collection()).key();
    }

    /** The reply when nothing matches. It comes from a shard, which so still checks the statement and write concern. */
    static CompletableFuture<Doc> miss(Operation operation, Commands commands, WritePlan.Guided plan) {
        return operation.send(plan.shards().get(0), commands.matchingNothing()).thenApply(reply -> {
            Replies.checkClean(reply.without("writeConcernError"));
            return reply;
        });
    }

    CompletableFuture<Doc> run() {
        Transaction clients = operation.transaction();
        CompletableFuture<Doc> result = clients != null
                ? writeAll(clients)
                : operation
                        .cluster()
                        .transactions()
                        .run(commands.writeConcern(), operation.deadline(), this::writeAll)
                        .thenApply(committed ->
                                committed.value().plus(committed.reply().only("writeConcernError")));
        return result.thenCompose(
                done -> Commands.matched(done) ? completedFuture(Replies.ok(done)) : miss(operation, commands, plan));
    }

    private CompletableFuture<Doc> writeAll(Transaction transaction) {
        AtomicLong matched = new AtomicLong();
        AtomicLong modified = new AtomicLong();
        Consumer<Doc> tally = reply -> {
            matched.addAndGet(reply.number("n", 0));
            modified.addAndGet(reply.number("nModified", 0));
        };
        return Async.all(plan.shards(), shard -> writeOn(transaction, shard, tally))
                .thenCompose(done -> matched.get() == 0 && plan.statement().upsert()
                        ? upsert(transaction, requireNonNull(plan.owner()))
                        : completedFuture(Doc.of("n", matched.get(), "nModified", modified.get())));
    }

    /** All matches are read before any is written, or a document could move ahead of the scan and match twice. */
    private CompletableFuture<Void> writeOn(Transaction transaction, String shard, Consumer<Doc> tally) {
        Sender sender = operation.inside(transaction);
        Map<Element, Doc> keys = new TreeMap<>(BsonOrder::compare);
        return Strays.hiding(sender, operation.map())
                .forEach(shard, commands.find(Doc.EMPTY).with("batchSize", 1000), document -> {
                    Element id = document.require("_id").copy();
                    transaction.writes().note(shard, commands.namespace(), id, document);
                    keys.put(id, guardedKey == null ? Doc.EMPTY : KeyRules.keyAfter(guardedKey, document));
                })
                .thenCompose(done -> Async.inTurn(
                        Batches.ofValues(List.copyOf(keys.keySet())),
                        ids -> sender.call(shard, commands.writeTo(ids))
                                .thenAccept(tally)
                                .thenCompose(written ->
                                        checkKeys(sender, shard, ids, (id, key) -> key.equals(keys.get(id))))));
    }

    private CompletableFuture<Doc> upsert(Transaction transaction, String owner) {
        Sender sender = operation.inside(transaction);
        return inserts.inside(transaction).call(owner, commands.asGiven()).thenCompose(reply -> {
            Element id = Commands.upsertedId(reply);
            if (id == null) {
                throw ErrorCode.WRITE_CONFLICT
                        .error("the filter matched differently when it was run again")
                        .labelled(Replies.TRANSIENT);
            }
            transaction.writes().note(owner, commands.namespace(), id, null);
            return checkKeys(
                            sender,
                            owner,
                            List.of(id),
                            (ignored, key) -> requireNonNull(operation.collection())
                                    .ranges()
                                    .ownerOf(key)
                                    .equals(owner))
                    .thenApply(done -> Commands.resultIn(reply));
        });
    }

    private CompletableFuture<Void> checkKeys(
            Sender sender, String shard, List<Element> ids, BiPredicate<Element, Doc> allowed) {
        KeyPattern key = guardedKey;
        if (key == null) {
            return Async.done();
        }
        return sender.forEach(shard, commands.findByIds(ids, key.projection()), document -> {
            if (!allowed.test(document.require("_id"), KeyRules.keyAfter(key, document))) {
                throw KeyRules.changedByMulti(key);
            }
        });
    }
}
