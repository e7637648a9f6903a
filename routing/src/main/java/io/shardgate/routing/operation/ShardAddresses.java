package io.shardgate.routing.operation;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.fence.Leases;
import io.shardgate.routing.fence.MapKeeper;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Shards;
import io.shardgate.shardmap.Shard;
import io.shardgate.shardmap.ShardMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Keeps each shard's hosts in the map up to date, so that a router still finds a set whose members were all replaced. */
public final class ShardAddresses {
    private static final Logger LOG = LoggerFactory.getLogger(ShardAddresses.class);
    private static final String SCHEME = "mongodb://";

    private final Shards shards;
    private final Shards.Gate gate;
    private final MapKeeper maps;
    private final Leases leases;

    /** By shard, the map's address when this router last reached it, or began to look for it. */
    private final Map<String, String> known = new ConcurrentHashMap<>();

    /** The removed shards that work by older maps may still be using. */
    private final Set<String> removed = ConcurrentHashMap.newKeySet();

    ShardAddresses(Shards shards, Shards.Gate gate, MapKeeper maps, Leases leases) {
        this.shards = shards;
        this.gate = gate;
        this.maps = maps;
        this.leases = leases;
    }

    /** The members that a primary's hello shows, other than arbiters. Hidden ones are not shown. */
    public static List<String> hostsIn(Doc hello) {
        return Stream.concat(hello.strings("hosts").stream(), hello.strings("passives").stream())
                .toList();
    }

    /** Runs before the map is installed. */
    synchronized void connect(ShardMap map) {
        maps.current().shards().stream()
                .filter(shard -> !map.stillHas(shard))
                .forEach(shard -> removed.add(shard.name()));
        for (Shard shard : map.shards()) {
            if (removed.contains(shard.name())) {
                // The name may stand for another replica set now.
                disconnect(shard.name());
            }
            shards.connect(shard.name(), shard.uri(), gate);
            known.putIfAbsent(shard.name(), shard.uri());
        }
    }

    public boolean hasRemoved() {
        return !removed.isEmpty();
    }

    /** Closes the pools of the removed shards whose last work has had its time. Blocks. */
    public synchronized void disconnectRemoved() {
        List.copyOf(removed).stream().filter(leases::isLongGone).forEach(this::disconnect);
    }

    private void disconnect(String name) {
        shards.disconnect(name);
        known.remove(name);
        removed.remove(name);
    }

    /** This router may have missed the time in which the old members could name the new ones. */
    private synchronized void reconnect(Shard shard) {
        if (!removed.contains(shard.name())
                && maps.current().stillHas(shard)
                && !shard.uri().equals(known.put(shard.name(), shard.uri()))) {
            shards.disconnect(shard.name());
            shards.connect(shard.name(), shard.uri(), gate);
        }
    }

    /** Blocks on the shard and on the map's store. Who owns what stays the same, so nothing is paused. */
    public void review(String name) {
        Shard shard = maps.current().shard(name);
        if (shard == null) {
            return;
        }
        String uri = shard.uri();
        if (!leases.isLive(name)) {
            reconnect(shard);
            return;
        }
        known.put(name, uri);
        Doc hello = Async.await(shards.send(name, Command.admin(Doc.of("hello", 1)), Lane.CONTROL));
        List<String> hosts = hostsIn(hello);
        int end = uri.indexOf('/', SCHEME.length());
        if (!hello.flag("isWritablePrimary")
                || hosts.isEmpty()
                || end < 0
                || Set.copyOf(hosts)
                        .equals(Set.copyOf(
                                List.of(uri.substring(SCHEME.length(), end).split(",", -1))))) {
            return;
        }
        String current = SCHEME + String.join(",", hosts) + uri.substring(end);
        maps.update(map -> shard.equals(map.shard(name)) ? map.withAddress(name, current) : map);
        known.put(name, current);
        LOG.info("The members of shard {} are now {}", name, hosts);
    }
}
