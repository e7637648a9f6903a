package io.shardgate.proxy.pool;

import static java.util.Objects.requireNonNull;

import io.netty.channel.EventLoop;
import io.shardgate.proxy.net.Loops;
import io.shardgate.routing.shard.Lane;
import java.util.ArrayList;
import java.util.Collection;
import java.util.EnumMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.RejectedExecutionException;

/** Every loop's pools to one destination. They open no connection until a command needs one. */
final class Pools {
    private final Loops loops;
    private final List<Map<Lane, Pool>> byLoop = new ArrayList<>();

    Pools(ShardClient shard, Destination destination) {
        this.loops = shard.loops();
        for (EventLoop loop : loops.all()) {
            Map<Lane, Pool> lanes = new EnumMap<>(Lane.class);
            for (Lane lane : Lane.values()) {
                lanes.put(lane, new Pool(shard, destination, lane, loop));
            }
            byLoop.add(lanes);
        }
    }

    void submit(Lane lane, Exchange exchange) {
        requireNonNull(byLoop.get(loops.currentIndex()).get(lane)).submit(exchange);
    }

    /** Tells each pool that the destination has changed. */
    void serve() {
        for (int i = 0; i < byLoop.size(); i++) {
            Collection<Pool> lanes = byLoop.get(i).values();
            try {
                loops.all().get(i).execute(() -> lanes.forEach(Pool::serve));
            } catch (RejectedExecutionException e) {
                // The loop has stopped, and closed its connections.
            }
        }
    }
}
