package io.shardgate.routing.admin;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.transaction.Transaction;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.Comparator;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BiConsumer;
import java.util.function.Predicate;
import java.util.stream.Collectors;

/** Commands that define collections and indexes. For a sharded collection they run on every shard, the home last. */
public final class Ddl {
    private Ddl() {}

    public static Doc create(Operation operation) {
        return Views.isDefinedBy(operation) ? Views.define(operation) : Async.await(onHome(operation));
    }

    public static Doc collMod(Operation operation) {
        if (Views.isDefinedBy(operation)) {
            return Views.define(operation);
        }
        ShardedCollection collection = operation.collection();
        Doc body = operation.command().body();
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
        return everywhere(operation, reply -> false);
    }

    public static Doc dropIndexes(Operation operation) {
        // An interrupted command has dropped it on some shards already.
        return everywhere(operation, ErrorCode.INDEX_NOT_FOUND::isIn);
    }

    public static Doc createIndexes(Operation operation) {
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
        // Only these are undone: what another shard has may be the work of a command that runs beside this one.
        Set<String> built = ConcurrentHashMap.newKeySet();
        try {
            return everywhere(operation, reply -> false, (shard, reply) -> {
                if (reply.number("numIndexesAfter", 0) > reply.number("numIndexesBefore", 0)) {
                    built.add(shard);
                }
            });
        } catch (CommandException e) {
            if (!Replies.isRetriable(e.reply()) && !built.isEmpty()) {
                undoIndexes(
                        operation,
                        built,
                        specs.stream().map(spec -> spec.string("name", "")).toList());
            }
            throw e;
        }
    }

    /** The home shard builds last, so an index that it lacks was never built in full. */
    private static void undoIndexes(Operation operation, Set<String> shards, List<String> names) {
        Cluster cluster = operation.cluster();
        Namespace namespace = operation.command().namespace();
        Set<String> complete = Definition.read(cluster, operation.home(), namespace).stream()
                .flatMap(definition -> definition.indexes().stream())
                .map(index -> index.string("name"))
                .collect(Collectors.toSet());
        for (String name : names) {
            if (!complete.contains(name) && !name.equals("*")) {
                Command drop = Definition.ddl(namespace, "dropIndexes", Doc.of("index", name));
                Async.await(Async.all(shards, shard -> operation.send(shard, drop)));
            }
        }
    }

    public static Doc rename(Operation operation) {
        Namespace from = Names.parse(operation.command().subject());
        Namespace to = Names.parse(operation.command().body().require("to"));
        Names.checkDatabase(to.database());
        if (!from.database().equals(to.database())
                || operation.map().collection(from) != null
                || operation.map().collection(to) != null) {
            throw CommandException.unsupported(
                    "a rename across databases, or from or to a sharded collection",
                    "copy the documents and drop the source");
        }
        return Async.await(operation.forward(Cluster.homeOf(operation.map(), from.database())));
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

    private static Doc everywhere(Operation operation, Predicate<Doc> harmless) {
        return everywhere(operation, harmless, (shard, reply) -> {});
    }

    /** The listener hears the reply of each shard but the home. */
    private static Doc everywhere(Operation operation, Predicate<Doc> harmless, BiConsumer<String, Doc> listener) {
        if (operation.collection() != null) {
            if (operation.transaction() != null) {
                throw ErrorCode.OPERATION_NOT_SUPPORTED_IN_TRANSACTION.error(
                        operation.command().name() + " on a sharded collection cannot run in a transaction");
            }
            List<String> others = operation.map().shardNames().stream()
                    .filter(shard -> !shard.equals(operation.home()))
                    .toList();
            Async.await(Async.all(
                            others,
                            shard -> operation.forward(shard).thenApply(reply -> {
                                listener.accept(shard, reply);
                                return reply;
                            })))
                    .stream()
                    .filter(harmless.negate())
                    .forEach(Replies::checkClean);
        }
        return Replies.check(Async.await(operation.forward(operation.home())));
    }
}
