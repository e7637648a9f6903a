package io.shardgate.routing.aggregate;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.operation.Operation;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardedCollection;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/**
 * A pipeline over one collection.
 *
 * @param source null if the pipeline brings its own documents
 * @param collation the one in force, whether given or inherited; empty until that is known
 */
record Query(@Nullable Namespace source, List<Doc> stages, Doc collation) {
    static final Doc SIMPLE = Doc.of("locale", "simple");

    /** mongod allows no deeper chain of views, so only a race with their redefinition could get further. */
    private static final int MAX_DEPTH = 20;

    /** Replaces views on sharded collections with their definitions, and settles the collation. */
    CompletableFuture<Query> resolve(Operation operation) {
        return resolve(operation, 0);
    }

    private CompletableFuture<Query> resolve(Operation operation, int depth) {
        ShardedCollection sharded = source == null ? null : operation.map().collection(source);
        if (source == null || sharded != null) {
            return completedFuture(inherit(sharded == null ? Doc.EMPTY : sharded.collation()));
        }
        if (depth > MAX_DEPTH) {
            throw ErrorCode.OPERATION_FAILED.error("the views under " + source + " form a cycle");
        }
        Namespace name = source;
        Command list =
                Command.of(name.database(), Doc.of("listCollections", 1, "filter", Doc.of("name", name.collection())));
        return operation.outside().list(operation.home(), list).thenCompose(entries -> {
            Doc options = entries.isEmpty() ? Doc.EMPTY : entries.get(0).doc("options");
            Query own = inherit(options.doc("collation"));
            if (!options.has("viewOn") || !operation.map().views().contains(name)) {
                return completedFuture(own);
            }
            List<Doc> whole = SplitPipeline.concat(options.docs("pipeline"), stages);
            return new Query(new Namespace(name.database(), options.string("viewOn")), whole, own.collation)
                    .resolve(operation, depth + 1);
        });
    }

    private Query inherit(Doc fallback) {
        return collation.isEmpty() ? new Query(source, stages, fallback.isEmpty() ? SIMPLE : fallback) : this;
    }
}
