package io.shardgate.proxy.pool;

import io.shardgate.routing.shard.Lane;
import java.net.InetSocketAddress;
import java.util.Objects;
import org.bson.types.ObjectId;
import org.jspecify.annotations.Nullable;

/** One term of one member as its shard's primary. Connections and the gate's verdict hold for that term alone. */
final class Primary implements Endpoint {
    private final InetSocketAddress address;
    private final @Nullable ObjectId election;
    private volatile boolean admitted;

    Primary(InetSocketAddress address, @Nullable ObjectId election) {
        this.address = address;
        this.election = election;
    }

    @Override
    public InetSocketAddress address() {
        return address;
    }

    boolean isSameTerm(Primary other) {
        return address.equals(other.address) && Objects.equals(election, other.election);
    }

    @Override
    public boolean takes(Lane lane) {
        return admitted || !lane.isGated();
    }

    void admit() {
        admitted = true;
    }
}
