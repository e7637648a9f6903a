package io.shardgate.routing.write;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.CompletableFuture.completedFuture;
import static java.util.concurrent.CompletableFuture.failedFuture;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Batches;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Outlines;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.Leases;
import io.shardgate.routing.fence.Permit;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.transaction.Transaction;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardedCollection;
import java.util.List;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * Deletes those of a shard's strays whose originals are gone, ahead of their move. An original that comes back costs nothing,
 * since the move sees these deletes and reads each such document from its donor again.
 */
final class Eviction {

    /** A failover that undoes the delete undoes the write that follows it too. */
    private static final Doc ON_THE_PRIMARY = Doc.of("w", 1);

    private final Operation operation;
    private final String shard;
    private final @Nullable Transaction transaction;
    private final Namespace namespace;
    private final ShardedCollection collection;
    private final List<Move> moves;

    /** Under the router's account, as a user who inserts need not be allowed to read or delete. */
    private final Sender outside;

    private final Set<Element> taken = new TreeSet<>(BsonOrder::compare);
    private boolean deletedAny;

    /** An original that the transaction has deleted counts as gone. */
    Eviction(Operation operation, String shard, @Nullable Transaction transaction) {
        this.operation = operation;
        this.shard = shard;
        this.transaction = transaction;
        this.namespace = operation.command().namespace();
        this.collection = requireNonNull(operation.collection());
        this.moves = operation.map().moves().of(namespace).straysOn(shard);
        this.outside = (to, command) -> operation
                .cluster()
                .dispatcher()
                .send(to, command, Lane.REQUEST, operation.map().version());
    }

    /** Frees as many of these ids as it may. */
    CompletableFuture<Void> run(List<Element> ids) {
        if (operation.transaction() == null) {
            return free(ids);
        }
        // A client's transaction gives up its permit when it is aborted, and a switch would then make a stray the
        // original.
        Permit own = operation.cluster().permits().tryEnter(Scope.of(namespace), false);
        if (own == null) {
            return failedFuture(notNow());
        }
        boolean current = own.map().moves().of(namespace).straysOn(shard).equals(moves);
        return Async.call(() -> current ? free(ids) : CompletableFuture.<Void>failedFuture(notNow()))
                .whenComplete((done, failure) -> own.release());
    }

    /** The error after which a transaction runs again. */
    static CommandException notNow() {
        return ErrorCode.WRITE_CONFLICT
                .error("a copy that a range's move had made was in the way")
                .labelled(Replies.TRANSIENT);
    }

    private CompletableFuture<Void> free(List<Element> ids) {
        return Async.inTurn(
                Batches.ofValues(ids),
                run -> outside.list(shard, find(run)).thenCompose(found -> {
                    taken.addAll(Outlines.idsOf(found));
                    return Async.inTurn(
                            found.stream()
                                    .filter(this::isStray)
                                    .collect(Collectors.groupingBy(stray -> requireNonNull(collection.ownerOf(stray))))
                                    .entrySet(),
                            group -> evictOrphans(group.getKey(), group.getValue()));
                }));
    }

    /** Whether the shard has a document with that id, which is its own or a copy of one that exists. */
    boolean isTaken(Element id) {
        return taken.contains(id);
    }

    boolean deletedAny() {
        return deletedAny;
    }

    private CompletableFuture<Void> evictOrphans(String owner, List<Doc> strays) {
        return originalsOf(owner, Outlines.idsOf(strays)).thenCompose(originals -> {
            Set<Element> alive = new TreeSet<>(BsonOrder::compare);
            alive.addAll(Outlines.idsOf(originals));
            List<Doc> orphans = strays.stream()
                    .filter(stray -> !alive.contains(stray.require("_id")))
                    .toList();
            return Async.inTurn(Outlines.deletableRuns(orphans), run -> delete(Outlines.idsOf(run)));
        });
    }

    private CompletableFuture<List<Doc>> originalsOf(String owner, List<Element> ids) {
        Transaction open = transaction;
        return outside.list(owner, find(ids))
                .thenCompose(found ->
                        found.isEmpty() || open == null || !open.writes().hasWritten(owner)
                                ? completedFuture(found)
                                : survivors(open, owner, Outlines.idsOf(found)));
    }

    /** The transaction may never commit, and nothing brings a stray back for the older cursors that read the donor's. */
    private CompletableFuture<List<Doc>> survivors(Transaction open, String owner, List<Element> ids) {
        return operation.inside(open).list(owner, find(ids)).thenApply(left -> {
            Leases leases = operation.cluster().leases();
            if (left.size() < ids.size()
                    && moves.stream().anyMatch(move -> move.hasSwitched() && !leases.olderWorkHasEnded(shard, move))) {
                throw notNow();
            }
            return left;
        });
    }

    /** The transaction looks again, as one of the shard's own documents may have taken such an id by now. */
    private CompletableFuture<Void> delete(List<Element> ids) {
        return operation
                .cluster()
                .transactions()
                .runEviction(ON_THE_PRIMARY, operation.deadline(), own -> {
                    Sender sender = own.sender(operation.map().version());
                    return sender.list(shard, find(ids)).thenCompose(found -> {
                        List<Element> strays = Outlines.idsOf(
                                found.stream().filter(this::isStray).toList());
                        Doc statement = Doc.of("q", byIds(strays), "limit", 0);
                        return sender.call(shard, command("delete", Doc.of("deletes", List.of(statement))));
                    });
                })
                .thenRun(() -> {
                    ids.forEach(taken::remove);
                    deletedAny = true;
                });
    }

    private boolean isStray(Doc document) {
        return moves.stream().anyMatch(move -> move.holdsKeyOf(document))
                && !shard.equals(collection.ownerOf(document));
    }

    private Command find(List<Element> ids) {
        Doc projection = Outlines.projection(collection.key());
        return command("find", Doc.of("filter", byIds(ids), "projection", projection, "batchSize", ids.size() + 1));
    }

    private Command command(String name, Doc fields) {
        return Command.of(
                namespace.database(), Doc.of(name, namespace.collection()).plus(fields));
    }

    private static Doc byIds(List<Element> ids) {
        return Doc.of("_id", Doc.of("$in", ids));
    }
}
