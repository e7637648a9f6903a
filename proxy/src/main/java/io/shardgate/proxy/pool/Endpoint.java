package io.shardgate.proxy.pool;

import io.shardgate.routing.shard.Lane;
import java.net.InetSocketAddress;

/** A server to connect to. A pool drops its connections when its endpoint is replaced, even by one at that address. */
interface Endpoint {
    InetSocketAddress address();

    boolean takes(Lane lane);
}
