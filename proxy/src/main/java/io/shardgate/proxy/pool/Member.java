package io.shardgate.proxy.pool;

import com.mongodb.ServerAddress;
import io.shardgate.bson.Doc;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Lane;
import java.net.InetSocketAddress;
import org.jspecify.annotations.Nullable;

/** One member of a shard for as long as it can be read from, whatever elections come. */
final class Member implements Destination, Endpoint {
    private final String label;
    private final InetSocketAddress address;
    private final Pools pools;
    private volatile boolean closed;

    Member(ShardClient shard, ServerAddress server) {
        this.label = "member " + server + " of shard " + shard.name();
        this.address = new InetSocketAddress(server.getHost(), server.getPort());
        this.pools = new Pools(shard, this);
    }

    void submit(Lane lane, Exchange exchange) {
        pools.submit(lane, exchange);
    }

    void close() {
        closed = true;
        pools.serve();
    }

    @Override
    public InetSocketAddress address() {
        return address;
    }

    /** The gate protects writes, and none come this way. */
    @Override
    public boolean takes(Lane lane) {
        return true;
    }

    @Override
    public @Nullable Endpoint endpoint() {
        return closed ? null : this;
    }

    @Override
    public boolean isClosed() {
        return closed;
    }

    @Override
    public Doc unreachable() {
        return ErrorCode.FAILED_TO_SATISFY_READ_PREFERENCE.reply("cannot reach " + label);
    }

    @Override
    public Doc outOfTime() {
        return Replies.outOfTime("waiting for " + label);
    }
}
