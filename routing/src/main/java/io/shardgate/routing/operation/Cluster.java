package io.shardgate.routing.operation;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.fence.Changes;
import io.shardgate.routing.fence.Dispatcher;
import io.shardgate.routing.fence.Leases;
import io.shardgate.routing.fence.MapKeeper;
import io.shardgate.routing.fence.Permits;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Nudger;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.shard.Shards;
import io.shardgate.routing.transaction.Link;
import io.shardgate.routing.transaction.Recovery;
import io.shardgate.routing.transaction.Resolver;
import io.shardgate.routing.transaction.Transactions;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;

/** This router's hold on the cluster: the long-lived parts that commands work through. */
public record Cluster(
        Shards shards,
        Scheduler scheduler,
        ClusterClock clock,
        Nudger nudger,
        MapKeeper maps,
        Permits permits,
        Leases leases,
        Dispatcher dispatcher,
        Changes changes,
        Transactions transactions,
        Recovery recovery,
        ShardAddresses addresses,
        RetryHorizon retries) {

    /** Wires the parts together, and connects to each shard of the map as it appears. */
    public static Cluster of(String router, MapKeeper maps, Shards shards, Scheduler scheduler, ClusterClock clock) {
        Function<String, Dialect> dialects = shard -> Dialect.of(maps.current(), shard);
        Nudger nudger = new Nudger(shards, scheduler, clock, dialects);
        Permits permits = new Permits(maps);
        Leases leases = new Leases(router, shards, scheduler, maps, permits, nudger);
        Dispatcher dispatcher = new Dispatcher(shards, scheduler, clock, nudger, leases, dialects);
        Transactions transactions = transactions(router, dispatcher, shards, scheduler);
        Recovery recovery = new Recovery(router, shards.on(Lane.BACKGROUND), scheduler, transactions);
        // The lease comes first, since it proves that the replica set is this map's to write to.
        Shards.Gate gate = new Shards.Gate() {
            @Override
            public boolean allows(String shard, long mapVersion) {
                return leases.allows(shard, mapVersion);
            }

            @Override
            public CompletableFuture<?> prepare(String shard) {
                leases.renew(shard);
                return leases.await(shard, Long.MAX_VALUE)
                        .thenCompose(live -> leases.awaitOlderWork(shard).thenAccept(done -> {}))
                        .thenCompose(live -> dialects.apply(shard).has(Dialect.Feature.ROUTER_RECORDS)
                                ? recovery.createCollections(shard)
                                        .thenCompose(done -> recovery.clear(shard))
                                        .thenAccept(done -> {})
                                : Async.done());
            }
        };
        ShardAddresses addresses = new ShardAddresses(shards, gate, maps, leases);
        maps.beforeInstall(addresses::connect);
        addresses.connect(maps.current());
        // No snapshot of this router's may be older than a move.
        maps.beforeInstall(map -> clock.offer(map.moves().settledAt(Scope.CLUSTER)));
        Changes changes = new Changes(router, shards, scheduler, maps, leases);
        return new Cluster(
                shards,
                scheduler,
                clock,
                nudger,
                maps,
                permits,
                leases,
                dispatcher,
                changes,
                transactions,
                recovery,
                addresses,
                new RetryHorizon(scheduler, clock));
    }

    /** Transactions whose statements pass the dispatcher's fence. */
    public static Transactions transactions(String router, Dispatcher dispatcher, Shards shards, Scheduler scheduler) {
        Link link = new Link() {
            @Override
            public CompletableFuture<Doc> send(String shard, Command command, long mapVersion) {
                return dispatcher.send(shard, command, Lane.TRANSACTION, mapVersion);
            }

            @Override
            public CompletableFuture<Void> confirm(String shard, long mapVersion) {
                return dispatcher.confirm(shard, mapVersion);
            }
        };
        Resolver resolver = new Resolver(shards.on(Lane.BACKGROUND), scheduler);
        return new Transactions(router, link, shards.on(Lane.TRANSACTION), scheduler, resolver);
    }

    /** Runs the router's own command and blocks for its reply; anything short of success is thrown. */
    public Doc run(String shard, Command command) {
        return Async.await(background().call(shard, command));
    }

    /** Blocks for all results of the router's own cursor command. */
    public List<Doc> list(String shard, Command command) {
        return Async.await(background().list(shard, command));
    }

    public Sender background() {
        return shards.on(Lane.BACKGROUND);
    }

    /** The shard that answers for databases without a home, all of which are empty. */
    public static String firstShard(ShardMap map) {
        if (map.shards().isEmpty()) {
            throw ErrorCode.SHARD_NOT_FOUND.error("the cluster has no shards yet; add one with addShard or --shard");
        }
        return map.shards().get(0).name();
    }

    public static String homeOf(ShardMap map, String database) {
        String home = map.homeOf(database);
        return home == null ? firstShard(map) : home;
    }
}
