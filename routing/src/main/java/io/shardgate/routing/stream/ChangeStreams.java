package io.shardgate.routing.stream;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import org.bson.BsonTimestamp;

/** Opens change streams. */
public final class ChangeStreams {
    private final Cluster cluster;
    private final Cursors cursors;
    private final Map<String, Lookout> lookouts = new ConcurrentHashMap<>();
    private final StreamBudget budget;
    private final StreamFigures figures;

    public ChangeStreams(Cluster cluster, Cursors cursors, long bytes, StreamFigures figures) {
        this.figures = figures;
        this.budget = new StreamBudget(cluster.scheduler(), bytes);
        this.cluster = cluster;
        this.cursors = cursors;
        cluster.maps()
                .beforeInstall(next -> cluster.maps().current().shards().stream()
                        .filter(shard -> !next.stillHas(shard))
                        .forEach(shard -> lookouts.remove(shard.name())));
    }

    /** What the aggregate watches. Throws if it may not. */
    public static Scope scopeOf(Command aggregate) {
        return StreamRequest.of(aggregate).scope();
    }

    private Lookout lookout(String shard) {
        return lookouts.computeIfAbsent(shard, name -> new Lookout(cluster, name));
    }

    public CompletableFuture<Doc> open(Operation operation) {

        ShardMap map = operation.map();
        Cluster.firstShard(map);
        StreamRequest request = StreamRequest.of(operation.command());

        Command ping = Command.admin(Doc.of("ping", 1));
        return Async.all(map.shardNames(), shard -> operation.call(shard, ping)).thenCompose(replies -> {
            // Only now is the map known to be new enough to judge a token.
            Optional<Position> given = request.start(new Tokens(map.id()), map);
            long now = cluster.clock().now();
            // A shard that cannot be nudged may be behind, and its next write must not fall before the start.
            long present = map.shards().stream()
                    .filter(shard -> !Dialect.of(shard.kind()).has(Dialect.Feature.NUDGES))
                    .map(shard -> cluster.clock().reachedBy(shard.name()))
                    .reduce(now, ClusterClock::earlier);
            Position start = given.orElse(Position.at(present + 1));
            // A shard whose clock is behind would give its next writes times before the start, and they would be lost.
            long passed = ClusterClock.earlier(start.time(), now) + 1;
            return Async.all(map.shardNames(), shard -> cluster.nudger().reach(shard, passed))
                    .thenCompose(done -> {
                        ChangeStream stream = new ChangeStream(
                                cluster, budget, this::lookout, request, map, start, figures.follow(start.time()));
                        return stream.open()
                                .thenApply(reply -> cursors.register(
                                        operation.command(),
                                        reply.with("operationTime", new BsonTimestamp(present)),
                                        stream,
                                        true));
                    });
        });
    }
}
