package io.shardgate.routing.stream;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import org.bson.BsonTimestamp;

/** Opens change streams. */
public final class ChangeStreams {
    private final Cursors cursors;

    public ChangeStreams(Cursors cursors) {
        this.cursors = cursors;
    }

    /** What the aggregate watches. Throws if it may not. */
    public static Scope scopeOf(Command aggregate) {
        return StreamRequest.of(aggregate).scope();
    }

    public CompletableFuture<Doc> open(Operation operation) {
        Cluster cluster = operation.cluster();
        ShardMap map = operation.map();
        Cluster.firstShard(map);
        StreamRequest request = StreamRequest.of(operation.command());
        Optional<Position> given = request.start(new Tokens(map.id()), map);
        Command ping = Command.admin(Doc.of("ping", 1));
        return Async.all(map.shardNames(), shard -> operation.call(shard, ping)).thenCompose(replies -> {
            long now = cluster.clock().now();
            Position start = given.orElse(Position.at(now + 1));
            // A shard whose clock is behind would give its next writes times before the start, and they would be lost.
            long passed = ClusterClock.earlier(start.time(), now) + 1;
            ChangeStream stream = new ChangeStream(cluster, request, map, start);
            return Async.all(map.shardNames(), shard -> cluster.nudger().reach(shard, passed))
                    .thenCompose(done -> stream.open())
                    .thenApply(reply -> cursors.register(
                            operation.command(), reply.with("operationTime", new BsonTimestamp(now)), stream, true));
        });
    }
}
