package io.shardgate.routing.report;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.operation.Operation;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.Collection;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;

/** dbStats, collStats, dataSize and validate. Totals are those of one database, and each shard's own reply is beside them. */
public final class Statistics {
    private Statistics() {}

    public static CompletableFuture<Doc> dbStats(Operation operation) {
        String database = operation.command().database();
        boolean spread =
                !operation.map().collectionsIn(Scope.ofDatabase(database)).isEmpty();
        // The home has every collection and index, so its numbers of those stand.
        return ShardReplies.gather(operation, spread ? homeFirst(operation) : List.of(operation.home()))
                .thenApply(replies -> Replies.ok(replies.summing(
                                "objects",
                                "dataSize",
                                "storageSize",
                                "freeStorageSize",
                                "indexSize",
                                "indexFreeStorageSize",
                                "totalSize",
                                "totalFreeStorageSize",
                                "fsUsedSize",
                                "fsTotalSize")
                        .with("avgObjSize", replies.mean("avgObjSize", "objects"))
                        .with("raw", replies.toDoc())));
    }

    /** The answer for admin, config and local, in which the router stores nothing. */
    public static CompletableFuture<Doc> emptyDbStats(Command command) {
        Doc stats = Doc.of("db", command.database());
        for (String field : List.of(
                "collections",
                "views",
                "objects",
                "avgObjSize",
                "dataSize",
                "storageSize",
                "indexes",
                "indexSize",
                "totalSize")) {
            stats = stats.with(field, 0);
        }
        return completedFuture(Replies.ok(stats.with("raw", Doc.EMPTY)));
    }

    public static CompletableFuture<Doc> collStats(Operation operation) {
        ShardedCollection collection = operation.collection();
        return ShardReplies.gather(
                        operation, owners(operation.map(), operation.command().namespace()))
                .thenApply(replies -> {
                    Doc totals = replies.summing(
                            "size",
                            "count",
                            "storageSize",
                            "freeStorageSize",
                            "totalIndexSize",
                            "totalSize",
                            "indexSizes");
                    Doc placed = collection == null
                            ? totals.with("primary", operation.home())
                            : totals.with("avgObjSize", replies.mean("avgObjSize", "count"));
                    return Replies.ok(placed.with("sharded", collection != null)
                            .with(
                                    "nchunks",
                                    collection == null ? 1 : collection.ranges().count())
                            .with("shards", replies.toDoc()));
                });
    }

    public static CompletableFuture<Doc> dataSize(Operation operation) {
        Namespace namespace = Names.parse(operation.command().subject());
        return ShardReplies.gather(operation, owners(operation.map(), namespace))
                .thenApply(replies -> {
                    boolean cut = replies.byShard().values().stream().anyMatch(reply -> reply.flag("maxReached"));
                    return Replies.ok(
                            replies.summing("size", "numObjects", "millis").with("maxReached", cut ? true : null));
                });
    }

    public static CompletableFuture<Doc> validate(Operation operation) {
        if (operation.collection() == null) {
            return operation.forward(operation.home());
        }
        return ShardReplies.gather(operation, homeFirst(operation)).thenApply(replies -> {
            String[] counts = {"nrecords", "nInvalidDocuments", "nNonCompliantDocuments", "keysPerIndex"};
            Doc totals = replies.summing(counts);
            return Replies.ok(totals.only("ns", "nIndexes")
                    .plus(totals.only(counts))
                    .with("valid", replies.byShard().values().stream().allMatch(reply -> reply.flag("valid")))
                    .with("warnings", messages(replies, "warnings"))
                    .with("errors", messages(replies, "errors"))
                    .with("raw", replies.toDoc()));
        });
    }

    private static List<String> messages(ShardReplies replies, String field) {
        return replies.byShard().entrySet().stream()
                .flatMap(reply -> reply.getValue().strings(field).stream().map(text -> reply.getKey() + ": " + text))
                .toList();
    }

    private static Collection<String> owners(ShardMap map, Namespace namespace) {
        ShardedCollection collection = map.collection(namespace);
        return collection == null
                ? List.of(Cluster.homeOf(map, namespace.database()))
                : collection.ranges().shards();
    }

    static List<String> homeFirst(Operation operation) {
        return Stream.concat(Stream.of(operation.home()), operation.map().shardNames().stream())
                .distinct()
                .toList();
    }
}
