package io.shardgate.routing.admin;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Async;
import io.shardgate.shardmap.Namespace;
import java.util.concurrent.CompletableFuture;

/** Commands that the router does not take apart. The home shard runs them, if it holds all that they use. */
public final class HomeCommands {
    private HomeCommands() {}

    public static CompletableFuture<Doc> filemd5(Operation operation) {
        String chunks = operation.command().body().string("root", "fs") + ".chunks";
        checkWhole(operation, chunks, "read the file and hash it");
        return operation.forward(operation.home());
    }

    /** convertToCapped and cloneCollectionAsCapped. */
    public static CompletableFuture<Doc> cap(Operation operation) {
        checkWhole(operation, operation.command().namespace().collection(), "use a TTL index");
        return operation.forward(operation.home());
    }

    /** Whether a mapReduce stores its result. */
    public static boolean writesOut(Command mapReduce) {
        Element out = mapReduce.body().get("out");
        return out != null && !out.children().has("inline");
    }

    public static CompletableFuture<Doc> mapReduce(Operation operation) {
        Command command = operation.command();
        checkWhole(operation, command.namespace().collection(), "use aggregate");
        Element out = command.body().require("out");
        String database = out.children().string("db", command.database());
        Names.checkDatabase(database);
        if (!database.equals(command.database())) {
            throw CommandException.unsupported(
                    "mapReduce into another database", "keep its collections in one database");
        }
        if (out.isString()) {
            checkWhole(operation, out.asString(), "use aggregate");
        }
        for (Element target : out.children().only("replace", "merge", "reduce", "normal")) {
            checkWhole(operation, target.asString(), "use aggregate");
        }
        return operation.forward(operation.home());
    }

    /** Each shard plans for itself, so these commands go to all that have the collection. The home's reply stands. */
    public static CompletableFuture<Doc> planCache(Operation operation) {
        if (operation.collection() == null) {
            return operation.forward(operation.home());
        }
        return Async.all(
                        Ddl.homeLast(operation.map(), operation.command().database()),
                        shard -> operation.call(shard, operation.command()))
                .thenApply(replies -> replies.get(replies.size() - 1));
    }

    private static void checkWhole(Operation operation, String collection, String instead) {
        Namespace namespace = new Namespace(operation.command().database(), collection);
        if (operation.map().collection(namespace) != null
                || operation.map().views().contains(namespace)) {
            throw CommandException.unsupported(
                    operation.command().name() + " on " + namespace + ", which is sharded or reads what is", instead);
        }
    }
}
