package io.shardgate.routing.read;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Sender;
import io.shardgate.shardmap.ShardMap;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** Runs pipeline stages over documents of the router's own, on a shard, since the router has no query engine. */
public final class Literals {
    private Literals() {}

    /** A shard that can run them. */
    public static String shardFor(ShardMap map) {
        Cluster.firstShard(map);
        return Dialect.anyFor(map, Dialect.Feature.ROUTER_RECORDS);
    }

    /** The options may hold a collation and variables. */
    public static CompletableFuture<List<Doc>> query(
            Sender sender, String shard, List<Doc> documents, List<Doc> stages, Doc options) {
        if (!new Pipeline(stages).isSelfContained()) {
            throw CommandException.unsupported(
                    "these stages on documents that the router supplies",
                    "use only stages that filter, reshape, sort and group");
        }
        List<Doc> pipeline = new ArrayList<>(List.of(Doc.of("$documents", Doc.of("$literal", documents))));
        pipeline.addAll(stages);
        Doc body = Doc.of("aggregate", 1, "pipeline", pipeline, "cursor", Doc.EMPTY)
                .plus(options);
        if (body.size() > Doc.MAX_SIZE) {
            throw ErrorCode.BSON_OBJECT_TOO_LARGE.error("the documents to be queried exceed 16 MiB");
        }
        return sender.list(shard, Records.command(body));
    }
}
