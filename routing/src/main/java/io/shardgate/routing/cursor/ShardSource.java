package io.shardgate.routing.cursor;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.routing.shard.Shards;
import java.util.Collection;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** A cursor that lives on one shard. Its getMores and their replies pass through with only the id changed. */
public record ShardSource(RemoteCursor remote, Lane lane, Shards shards) implements Source {
    public static ShardSource of(String shard, Command opening, Doc reply, Shards shards) {
        Lane lane = opening.isInTransaction()
                ? Lane.TRANSACTION
                : opening.body().flag("awaitData") ? Lane.WAITING : Lane.REQUEST;
        return new ShardSource(RemoteCursor.of(shard, reply, opening), lane, shards);
    }

    public Command toShard(Command getMore) {
        return getMore.with("getMore", remote.id());
    }

    @Override
    public CompletableFuture<Doc> next(Command getMore) {
        return shards.send(remote.shard(), toShard(getMore), lane);
    }

    @Override
    public Collection<String> takeShardsRead() {
        return List.of(remote.shard());
    }

    @Override
    public void close() {
        remote.kill(shards);
    }
}
