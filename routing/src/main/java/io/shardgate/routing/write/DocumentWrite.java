package io.shardgate.routing.write;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.plan.KeyEffect;
import io.shardgate.routing.read.Strays;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.transaction.RetryLog;
import io.shardgate.routing.transaction.Scratch;
import io.shardgate.routing.transaction.Transaction;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.ShardedCollection;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/** Writes one document inside a transaction, under the shard key rules, and moves it if its owner changes. */
final class DocumentWrite {
    private final Operation operation;
    private final Commands commands;
    private final WritePlan.Guided plan;
    private final Statement statement;
    private final boolean inBatch;
    private final PastStrays inserts;

    /** The document for an upsert. It is made once, so that the shard chosen for it stays right. */
    private @Nullable Doc upsert;

    DocumentWrite(Operation operation, Commands commands, WritePlan.Guided plan, boolean inBatch) {
        this.operation = operation;
        this.commands = commands;
        this.plan = plan;
        this.statement = plan.statement();
        this.inBatch = inBatch;
        this.inserts = new PastStrays(operation);
    }

    /** The statement's result; empty if the claimed document no longer matches, or none does. */
    CompletableFuture<Doc> run(Transaction transaction, RetryLog.Claim claim) {
        String shard = claim.shard();
        Element id = claim.id();
        return Strays.hiding(operation.inside(transaction), operation.map())
                .first(shard, id == null ? commands.find(Doc.EMPTY) : commands.findIfMatching(id))
                .thenCompose(found -> {
                    if (found.isPresent()) {
                        return change(transaction, shard, found.get());
                    }
                    // A retry's claim may name a shard from which the key has moved since.
                    boolean upserts =
                            id == null && statement.upsert() && (!plan.keepsKey() || shard.equals(plan.owner()));
                    return upserts ? insert(transaction, shard) : completedFuture(Doc.EMPTY);
                });
    }

    /** Where an upsert belongs when nothing matches. */
    CompletableFuture<String> upsertShard() {
        String owner = plan.owner();
        return owner != null
                ? completedFuture(owner)
                : upsertDocument(plan.shards().get(0)).thenApply(this::ownerOf);
    }

    private CompletableFuture<Doc> change(Transaction transaction, String shard, Doc current) {
        Element update = statement.update();
        if (update == null
                || plan.keepsKey()
                || KeyEffect.leavesKeyAlone(collection().key(), current, update)) {
            return inPlace(transaction, shard, current);
        }
        return evaluate(shard, current).thenCompose(next -> {
            KeyPattern key = collection().key();
            Doc newKey = KeyRules.keyAfter(key, next);
            if (!newKey.equals(key.keyOf(current))) {
                KeyRules.checkChange(key, commands.command(), statement);
            }
            String owner = collection().ranges().ownerOf(newKey);
            if (!owner.equals(shard)) {
                KeyRules.checkMove(commands.command(), inBatch);
                return move(transaction, shard, owner, current, next);
            }
            return inPlace(transaction, shard, current)
                    .thenCompose(result -> verify(transaction, shard, current).thenApply(done -> result));
        });
    }

    private CompletableFuture<Doc> inPlace(Transaction transaction, String shard, Doc current) {
        Element id = current.require("_id");
        transaction.writes().note(shard, commands.namespace(), id, current);
        return operation
                .inside(transaction)
                .call(shard, commands.writeTo(List.of(id)))
                .thenApply(reply -> Commands.matched(reply) ? Commands.resultIn(reply) : Doc.EMPTY);
    }

    /** An update that uses $rand or the time can give another key for real than it did on the scratch copy. */
    private CompletableFuture<Void> verify(Transaction transaction, String shard, Doc before) {
        KeyPattern key = collection().key();
        return operation
                .inside(transaction)
                .list(shard, commands.findByIds(List.of(before.require("_id")), key.projection()))
                .thenAccept(stored -> {
                    if (!KeyRules.keyAfter(key, stored.get(0)).equals(key.keyOf(before))) {
                        KeyRules.checkChange(key, commands.command(), statement);
                    }
                    if (!ownerOf(stored.get(0)).equals(shard)) {
                        throw ErrorCode.WRITE_CONFLICT
                                .error("the update gave another shard key when it was run again")
                                .labelled(Replies.TRANSIENT);
                    }
                });
    }

    /** Deletes the untouched original, so that streams show the old key going and the new one coming, and no more. */
    private CompletableFuture<Doc> move(Transaction transaction, String from, String to, Doc current, Doc next) {
        Sender sender = operation.inside(transaction);
        Element id = current.require("_id");
        KeyRules.checkInsertable(current);
        commands.command().caller().trace().keyMove();
        transaction.writes().noteMove(from, to);
        transaction.writes().note(from, commands.namespace(), id, current);
        return image(sender, from, current, !statement.returnsNew())
                .thenCompose(old -> sender.call(from, commands.delete(id))
                        .thenCompose(deleted -> evictStray(transaction, to, id))
                        .thenCompose(evicted -> put(transaction, to, next))
                        .thenApply(
                                created -> commands.moved(old.or(() -> created).orElse(null))));
    }

    /**
     * The destination may hold a hidden copy of this very document, for a range that moves. Should it be of another with the
     * same id, that move sees the delete and stops at the clash. Streams know this delete by its key; where events lack
     * that, the copy is left to {@link PastStrays}.
     */
    private CompletableFuture<Void> evictStray(Transaction transaction, String shard, Element id) {
        List<Move> moves = operation.map().moves().of(commands.namespace()).straysOn(shard);
        if (moves.isEmpty() || !collection().eventsShowKey()) {
            return Async.done();
        }
        Sender sender = operation.inside(transaction);
        return sender.first(shard, commands.findByIds(List.of(id), Doc.EMPTY)).thenCompose(found -> {
            if (found.isEmpty() || moves.stream().noneMatch(move -> move.holdsKeyOf(found.get()))) {
                return Async.done();
            }
            transaction.writes().note(shard, commands.namespace(), id, found.get());
            return sender.call(shard, commands.delete(id)).thenAccept(deleted -> {});
        });
    }

    private CompletableFuture<Doc> insert(Transaction transaction, String shard) {
        if (plan.keepsKey()) {
            return inserts.inside(transaction).call(shard, commands.asGiven()).thenApply(reply -> {
                Element id = Commands.upsertedId(reply);
                if (id == null) {
                    throw ErrorCode.WRITE_CONFLICT
                            .error("the filter matched differently when it was run again")
                            .labelled(Replies.TRANSIENT);
                }
                transaction.writes().note(shard, commands.namespace(), id, null);
                return Commands.resultIn(reply);
            });
        }
        return upsertDocument(shard).thenCompose(document -> {
            String owner = ownerOf(document);
            if (plan.owner() != null && !owner.equals(plan.owner())) {
                KeyRules.checkMove(commands.command(), inBatch);
            }
            return put(transaction, owner, document)
                    .thenApply(created -> commands.upserted(document.require("_id"), created.orElse(null)));
        });
    }

    /** Inserts a document, and gives it back if the statement returns the new one. */
    private CompletableFuture<Optional<Doc>> put(Transaction transaction, String shard, Doc document) {
        Sender sender = operation.inside(transaction);
        KeyRules.checkInsertable(document);
        transaction.writes().note(shard, commands.namespace(), document.require("_id"), null);
        return inserts.inside(transaction)
                .call(shard, commands.insert(document))
                .thenCompose(inserted -> image(sender, shard, document, statement.returnsNew()));
    }

    /** The stored document as a findAndModify returns it, if this is the image that it wants. */
    private CompletableFuture<Optional<Doc>> image(Sender sender, String shard, Doc stored, boolean wanted) {
        if (!wanted || statement.form() != Statement.Form.FIND_AND_MODIFY) {
            return completedFuture(Optional.empty());
        }
        if (statement.fields().isEmpty()) {
            return completedFuture(Optional.of(stored));
        }
        Element id = stored.require("_id");
        Command find =
                statement.returnsNew() ? commands.findByIds(List.of(id), statement.fields()) : commands.findResult(id);
        return sender.first(shard, find);
    }

    private CompletableFuture<Doc> upsertDocument(String shard) {
        return upsert != null
                ? completedFuture(upsert)
                : evaluate(shard, null).thenApply(document -> upsert = document);
    }

    private CompletableFuture<Doc> evaluate(String shard, @Nullable Doc current) {
        Doc update = commands.forScratch(collection().effectiveCollation(statement.collation()), current == null);
        return operation
                .cluster()
                .transactions()
                .rehearse(
                        operation.deadline(),
                        scratch ->
                                Scratch.evaluate(operation.inside(scratch), shard, current, update, statement.let()));
    }

    private String ownerOf(Doc document) {
        return collection().ranges().ownerOf(KeyRules.keyAfter(collection().key(), document));
    }

    /** Only a sharded collection has plans that may change a key. */
    private ShardedCollection collection() {
        return requireNonNull(operation.collection());
    }
}
