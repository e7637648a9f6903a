package io.shardgate.routing.admin;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.plan.Filters;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.transaction.Transaction;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.time.Duration;
import java.util.Comparator;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Function;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Commands that define collections and indexes. For a sharded collection they run on every shard, the home last. */
public final class Ddl {
    private static final Logger LOG = LoggerFactory.getLogger(Ddl.class);
    private static final Duration UNDO_PATIENCE = Duration.ofMinutes(2);

    private Ddl() {}

    public static Doc create(Operation operation) {
        return Views.isDefinedBy(operation) ? Views.define(operation) : Async.await(onHome(operation));
    }

    public static Doc collMod(Operation operation) {
        checkNoTtlWhileMoving(operation);
        if (Views.isDefinedBy(operation)) {
            return Views.define(operation);
        }
        ShardedCollection collection = operation.collection();
        Doc body = operation.command().body();
        if (collection != null
                && !operation.map().guardsIn(Scope.of(collection.namespace())).isEmpty()) {
            throw ErrorCode.CONFLICTING_OPERATION_IN_PROGRESS.error(collection.namespace()
                    + " is guarded against a stalled router's late writes; wake or end that router, and try again");
        }
        if (collection != null
                && !body.doc("index").only("unique", "prepareUnique").isEmpty()) {
            throw CommandException.unsupported(
                    "making an index of a sharded collection unique", "create a unique index instead");
        }
        if (collection != null
                && collection.fullDocumentKey()
                && !body.doc("changeStreamPreAndPostImages").flag("enabled", true)) {
            throw ErrorCode.INVALID_OPTIONS.error(
                    "change events take the shard key from pre-images, so these must stay on");
        }
        return collection == null ? Async.await(onHome(operation)) : everywhere(operation, false, operation::forward);
    }

    public static Doc dropIndexes(Operation operation) {
        return operation.collection() == null
                ? Async.await(onHome(operation))
                : everywhere(operation, false, shard -> dropIndexesOn(operation, shard));
    }

    /** An interrupted command has dropped them on some shards already, and mongod drops none of a list if it lacks one. */
    private static CompletableFuture<Doc> dropIndexesOn(Operation operation, String shard) {
        Command command = operation.command();
        return operation.forward(shard).thenCompose(reply -> {
            if (!ErrorCode.INDEX_NOT_FOUND.isIn(reply)) {
                return completedFuture(reply);
            }
            Element index = command.body().require("index");
            if (!index.isArray()) {
                return completedFuture(Replies.OK);
            }
            List<String> names = command.body().strings("index");
            return indexesOnHome(operation)
                    .thenCompose(onHome -> onHome.containsAll(names) ? dropEach(operation, shard, names) : Async.done())
                    .thenApply(done -> Replies.OK);
        });
    }

    public static Doc createIndexes(Operation operation) {
        checkNoTtlWhileMoving(operation);
        ShardedCollection collection = operation.collection();
        if (collection == null) {
            return Async.await(onHome(operation));
        }
        List<Doc> specs = operation.command().documents("indexes");
        for (Doc spec : specs) {
            if (!KeyIndex.isEnforceable(spec, collection.key(), collection.collation())) {
                throw ErrorCode.CANNOT_CREATE_INDEX.error("a unique index on " + collection.namespace()
                        + " must begin with the shard key " + collection.key() + " and have the simple collation");
            }
        }
        AtomicBoolean built = new AtomicBoolean();
        try {
            return everywhere(
                    operation,
                    true,
                    shard -> operation.forward(shard).thenApply(reply -> {
                        if (reply.number("numIndexesAfter", 0) > reply.number("numIndexesBefore", 0)) {
                            built.set(true);
                        }
                        return reply;
                    }));
        } catch (CommandException e) {
            if (!Replies.isRetriable(e.reply()) && built.get()) {
                undoIndexes(
                        operation,
                        specs.stream().map(spec -> spec.string("name", "")).toList());
            }
            throw e;
        }
    }

    /** The home shard builds last, so while no build runs, an index that it lacks was never built in full. */
    private static void undoIndexes(Operation operation, List<String> names) {
        try {
            DefinitionLock.holding(
                    operation, false, operation.cluster().scheduler().after(UNDO_PATIENCE), checkHeld -> {
                        List<String> complete = Async.await(indexesOnHome(operation));
                        List<String> partial = names.stream()
                                .filter(name -> !complete.contains(name) && !name.equals("*"))
                                .toList();
                        return Async.await(Async.all(others(operation), shard -> dropEach(operation, shard, partial)));
                    });
        } catch (CommandException e) {
            // The client needs the build's own error, and listIndexes shows what is left.
            LOG.warn(
                    "A failed index build on {} stays on some shards: {}",
                    operation.command().namespace(),
                    e.getMessage());
        }
    }

    private static CompletableFuture<List<String>> indexesOnHome(Operation operation) {
        Namespace namespace = operation.command().namespace();
        return operation
                .list(operation.home(), Command.of(namespace.database(), Doc.of("listIndexes", namespace.collection())))
                .thenApply(indexes ->
                        indexes.stream().map(index -> index.string("name")).toList());
    }

    private static CompletableFuture<Void> dropEach(Operation operation, String shard, List<String> names) {
        return Async.inTurn(
                names,
                name -> operation
                        .send(
                                shard,
                                Definition.ddl(operation.command().namespace(), "dropIndexes", Doc.of("index", name)))
                        .thenApply(reply -> ErrorCode.INDEX_NOT_FOUND.isIn(reply) ? reply : Replies.checkClean(reply)));
    }

    static List<String> homeLast(ShardMap map, String database) {
        String home = Cluster.homeOf(map, database);
        return map.shardNames().stream()
                .sorted(Comparator.comparing(home::equals))
                .toList();
    }

    private static CompletableFuture<Doc> onHome(Operation operation) {
        Transaction transaction = operation.transaction();
        if (transaction != null && !transaction.writes().passThrough(operation.home())) {
            throw ErrorCode.OPERATION_NOT_SUPPORTED_IN_TRANSACTION.error(
                    operation.command().name()
                            + " cannot run in a transaction that has updated or deleted on another shard");
        }
        return operation.forward(operation.home());
    }

    private static List<String> others(Operation operation) {
        return operation.map().shardNames().stream()
                .filter(shard -> !shard.equals(operation.home()))
                .toList();
    }

    /** Takes the step on each other shard, and if all succeed sends the client's command to the home. */
    private static Doc everywhere(Operation operation, boolean builds, Function<String, CompletableFuture<Doc>> step) {
        if (operation.transaction() != null) {
            throw ErrorCode.OPERATION_NOT_SUPPORTED_IN_TRANSACTION.error(
                    operation.command().name() + " on a sharded collection cannot run in a transaction");
        }
        return DefinitionLock.holding(operation, builds, operation.deadline(), checkHeld -> {
            Async.await(Async.all(others(operation), step)).forEach(Replies::checkClean);
            checkHeld.run();
            return Replies.check(Async.await(operation.forward(operation.home())));
        });
    }

    /** Without pre-images a stream could not tell a hidden copy's expiry from a document's. */
    private static void checkNoTtlWhileMoving(Operation operation) {
        ShardedCollection collection = operation.collection();
        if (collection != null
                && !collection.eventsShowKey()
                && Filters.uses(operation.command().body(), "expireAfterSeconds")
                && !operation
                        .map()
                        .moves()
                        .of(collection.namespace())
                        .unfinished()
                        .isEmpty()) {
            throw ErrorCode.CONFLICTING_OPERATION_IN_PROGRESS.error(
                    "a range of " + collection.namespace() + " is being moved; add the TTL index when that has ended");
        }
    }
}
