package io.shardgate.routing.balance;

import io.shardgate.bson.Doc;
import io.shardgate.routing.admin.KeyIndex;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Range;
import io.shardgate.shardmap.ShardedCollection;
import java.util.HashMap;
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
        return new Weight(reply.number("numObjects", 0), reply.number("size", 0));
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
