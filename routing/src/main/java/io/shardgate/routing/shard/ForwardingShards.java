package io.shardgate.routing.shard;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import java.util.concurrent.CompletableFuture;

/** A base for whatever stands between a router and its shards, and cares only about the commands. */
public abstract class ForwardingShards implements Shards {
    private final Shards real;

    protected ForwardingShards(Shards real) {
        this.real = real;
    }

    @Override
    public CompletableFuture<Doc> send(String shard, Command command, Lane lane) {
        return real.send(shard, command, lane);
    }

    @Override
    public void connect(String name, String uri, Gate gate) {
        real.connect(name, uri, gate);
    }

    @Override
    public void disconnect(String name) {
        real.disconnect(name);
    }
}
