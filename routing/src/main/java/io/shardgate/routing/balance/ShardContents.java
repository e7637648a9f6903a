package io.shardgate.routing.balance;

import io.shardgate.bson.Doc;
import io.shardgate.routing.admin.KeyIndex;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Range;
import io.shardgate.shardmap.ShardedCollection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/** The contents as the shards have them. Methods block. */
final class ShardContents implements Contents {
    private final Cluster cluster;
    private final ShardedCollection collection;
    private final Map<String, KeyIndex> indexes = new HashMap<>();

    ShardContents(Cluster cluster, ShardedCollection collection) {
        this.cluster = cluster;
        this.collection = collection;
    }

    @Override
    public Weight weigh(Range range, long limit) {
        Namespace namespace = collection.namespace();
        KeyIndex index = indexOn(range.shard());
        Doc body = Doc.of(
                "dataSize", namespace.toString(),
                "keyPattern", index.spec().doc("key"),
                "min", index.extend(range.min()),
                "max", index.extend(range.max()),
                "maxSize", Math.max(1, limit));
        Doc reply = cluster.run(range.shard(), Command.of(namespace.database(), body));
        long documents = reply.number("numObjects", 0);
        long bytes = reply.number("size", 0);
        // No cut can part the highest key from the one below, so its documents count with the last of that.
        long highest = bytes <= limit && index.hasHighestKey(range) ? bytesOfHighestKey(range.shard()) : 0;
        return new Weight(highest == 0 ? documents : Math.max(1, documents), bytes + highest);
    }

    /** dataSize leaves these out, but a move takes them along. */
    private long bytesOfHighestKey(String shard) {
        Namespace namespace = collection.namespace();
        List<Doc> pipeline = List.of(
                Doc.of("$match", collection.key().max()),
                Doc.of("$group", Doc.of("_id", 0, "size", Doc.of("$sum", Doc.of("$bsonSize", "$$ROOT")))));
        Doc body = Doc.of(
                "aggregate",
                namespace.collection(),
                "pipeline",
                pipeline,
                "hint",
                indexOn(shard).spec().string("name"),
                "cursor",
                Doc.EMPTY);
        return cluster.list(shard, Command.of(namespace.database(), body)).stream()
                .mapToLong(sum -> sum.number("size", 0))
                .sum();
    }

    @Override
    public Optional<Doc> keyAt(Range range, long place) {
        return indexOn(range.shard()).keyAt(cluster, range, place);
    }

    private KeyIndex indexOn(String shard) {
        return indexes.computeIfAbsent(
                shard, name -> KeyIndex.of(cluster, name, collection.namespace(), collection.key()));
    }
}
