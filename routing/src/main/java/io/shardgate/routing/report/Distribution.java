package io.shardgate.routing.report;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Moves;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** The documents of {@code $shardedDataDistribution}. What it calls orphans are the strays of unfinished moves. */
record Distribution(Cluster cluster, Command command) {
    CompletableFuture<List<Doc>> read() {
        ShardMap map = cluster.maps().current();
        return Async.all(map.collectionsIn(Scope.CLUSTER), collection -> describe(map, collection));
    }

    private CompletableFuture<Doc> describe(ShardMap map, ShardedCollection collection) {
        Namespace namespace = collection.namespace();
        Moves.History moves = map.moves().of(namespace);
        List<String> holders = map.shardNames().stream()
                .filter(shard -> collection.ranges().shards().contains(shard)
                        || !moves.straysOn(shard).isEmpty())
                .sorted()
                .toList();
        return Async.all(holders, shard -> share(namespace, shard, moves.straysOn(shard)))
                .thenApply(shares -> Doc.of("ns", namespace.toString(), "shards", shares));
    }

    private CompletableFuture<Doc> share(Namespace namespace, String shard, List<Move> moves) {
        return ask(shard, namespace, Doc.of("collStats", namespace.collection()))
                .thenCombine(Async.all(moves, move -> count(shard, move)), (stats, counts) -> {
                    long documents = stats.number("count", 0);
                    long bytes = stats.number("size", 0);
                    long strays = Math.min(
                            documents,
                            counts.stream().mapToLong(Long::longValue).sum());
                    long strayBytes = strays == 0 ? 0 : Math.round((double) strays / documents * bytes);
                    return Doc.of(
                            "shardName", shard,
                            "numOrphanedDocs", Replies.count(strays),
                            "numOwnedDocuments", Replies.count(documents - strays),
                            "ownedSizeBytes", Replies.count(bytes - strayBytes),
                            "orphanedSizeBytes", Replies.count(strayBytes));
                });
    }

    private CompletableFuture<Long> count(String shard, Move move) {
        Doc body = Doc.of(
                "dataSize", move.namespace().toString(),
                "keyPattern", move.key().toDoc(),
                "min", move.min(),
                "max", move.max(),
                "estimate", true);
        return ask(shard, move.namespace(), body).thenApply(reply -> reply.number("numObjects", 0));
    }

    /** Empty if the collection has been dropped meanwhile. */
    private CompletableFuture<Doc> ask(String shard, Namespace namespace, Doc body) {
        return cluster.background()
                .send(shard, Command.of(namespace.database(), body.plus(RemoteCursor.contextOf(command))))
                .thenApply(reply -> ErrorCode.NAMESPACE_NOT_FOUND.isIn(reply) ? Doc.EMPTY : Replies.check(reply));
    }
}
