package io.shardgate.proxy.pool;

import static java.util.Objects.requireNonNull;

import io.netty.channel.EventLoop;
import io.shardgate.proxy.net.Loops;
import io.shardgate.routing.command.UserId;
import io.shardgate.routing.shard.Lane;
import java.util.ArrayList;
import java.util.Collection;
import java.util.EnumMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.RejectedExecutionException;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Every loop's pools to one destination, for each user. They open no connection until a command needs one. */
final class Pools {
    private final ShardClient shard;
    private final Destination destination;
    private final Loops loops;
    private final List<Map<Lane, Pool>> own;
    private final Map<UserId, List<Map<Lane, Pool>>> byUser = new ConcurrentHashMap<>();

    Pools(ShardClient shard, Destination destination) {
        this.shard = shard;
        this.destination = destination;
        this.loops = shard.loops();
        this.own = create(null);
    }

    void submit(Lane lane, Exchange exchange) {
        UserId user = exchange.command().caller().user();
        List<Map<Lane, Pool>> byLoop = user == null ? own : byUser.computeIfAbsent(user, this::create);
        requireNonNull(byLoop.get(loops.currentIndex()).get(lane)).submit(exchange);
    }

    PoolUse use(Lane lane) {
        return everyUser()
                .flatMap(List::stream)
                .map(lanes -> requireNonNull(lanes.get(lane)).use())
                .reduce(PoolUse.NONE, PoolUse::plus);
    }

    private Stream<List<Map<Lane, Pool>>> everyUser() {
        return Stream.concat(Stream.of(own), byUser.values().stream());
    }

    /** Tells each pool that the destination has changed. */
    void serve() {
        everyUser().forEach(byLoop -> {
            for (int i = 0; i < byLoop.size(); i++) {
                Collection<Pool> lanes = byLoop.get(i).values();
                try {
                    loops.all().get(i).execute(() -> lanes.forEach(Pool::serve));
                } catch (RejectedExecutionException e) {
                    // The loop has stopped, and closed its connections.
                }
            }
        });
    }

    private List<Map<Lane, Pool>> create(@Nullable UserId user) {
        List<Map<Lane, Pool>> byLoop = new ArrayList<>();
        for (EventLoop loop : loops.all()) {
            Map<Lane, Pool> lanes = new EnumMap<>(Lane.class);
            for (Lane lane : Lane.values()) {
                lanes.put(lane, new Pool(shard, destination, this, user, lane, loop));
            }
            byLoop.add(lanes);
        }
        return byLoop;
    }
}
