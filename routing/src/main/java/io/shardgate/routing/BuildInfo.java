package io.shardgate.routing;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import java.util.Comparator;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** Answers buildInfo with the oldest shard's version, since tools take it for what the deployment can do. */
final class BuildInfo {
    private static final Doc OLDEST_SUPPORTED = Doc.of("version", "6.0.0", "versionArray", List.of(6, 0, 0, 0));

    private final Cluster cluster;

    BuildInfo(Cluster cluster) {
        this.cluster = cluster;
    }

    CompletableFuture<Doc> get(Command ignored) {
        Command ask = Command.admin(Doc.of("buildInfo", 1));
        return Async.all(
                        cluster.leases().responsiveShards(),
                        shard -> cluster.background().send(shard, ask))
                .thenApply(replies -> {
                    Doc oldest = replies.stream()
                            .filter(Replies::isOk)
                            .min(Comparator.comparing(reply -> reply.require("versionArray"), BsonOrder::compare))
                            .orElse(OLDEST_SUPPORTED);
                    return Replies.ok(oldest.only("version", "versionArray", "gitVersion")
                            .plus(Doc.of(
                                    "modules",
                                    List.of(),
                                    "bits",
                                    64,
                                    "debug",
                                    false,
                                    "maxBsonObjectSize",
                                    Doc.MAX_SIZE)));
                });
    }
}
