package io.shardgate.routing.balance;

import io.shardgate.bson.Doc;
import io.shardgate.routing.admin.ConfigSettings;
import io.shardgate.routing.admin.RangeAdmin;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.shardmap.Balancing;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.time.Duration;

/** The commands that start, stop and report on the balancer, whichever router runs it. Methods block. */
public record BalancerCommands(Cluster cluster, Balancer balancer) {
    private static final Duration PATIENCE = Duration.ofMinutes(1);

    public Doc start() {
        enable(true);
        return Replies.OK;
    }

    /** Answers once the running move has been cancelled or has switched. A shard that is being removed goes on draining. */
    public Doc stop(Command command) {
        Deadline deadline = Operation.deadlineOf(command, cluster.scheduler(), PATIENCE);
        enable(false);
        if (!Async.await(cluster.maps()
                .await(
                        map -> map.balancing().enabled()
                                || !map.balancing().claim().evening(),
                        deadline))) {
            throw ErrorCode.MAX_TIME_MS_EXPIRED.error("the balancer is off, but its last move has yet to end");
        }
        return Replies.OK;
    }

    private void enable(boolean on) {
        cluster.maps().update(map -> map.withBalancing(map.balancing().withEnabled(on)));
    }

    public Doc status() {
        cluster.maps().tryRefresh();
        ShardMap map = cluster.maps().current();
        Balancing.Claim claim = map.balancing().claim();
        boolean drains = map.moves().unfinished().stream()
                .anyMatch(move -> map.departures().isDraining(move.donor()));
        return Replies.ok(Doc.of(
                "mode",
                map.balancing().enabled() ? "full" : "off",
                "inBalancerRound",
                claim.evening() || drains,
                "numBalancerRounds",
                balancer.rounds(),
                "router",
                claim.router().isEmpty() ? null : claim.router()));
    }

    /** A collection is compliant when no move is unfinished and the balancer, if it were on, would make none. */
    public Doc collectionStatus(Command command) {
        Namespace namespace = Names.parse(command.subject());
        ShardMap map = cluster.maps().refresh();
        ShardedCollection collection = RangeAdmin.sharded(map, namespace);
        boolean draining = collection.ranges().shards().stream().anyMatch(map.departures()::isDraining);
        boolean compliant = !draining && map.moves().of(namespace).unfinished().isEmpty() && isAtRest(map, collection);
        String violation = draining ? "draining" : "chunksImbalance";
        return Replies.ok(Doc.of(
                "chunkSize",
                ConfigSettings.shown(map.balancing().rangeMegabytesOf(namespace)),
                "balancerCompliant",
                compliant,
                "firstComplianceViolation",
                compliant ? null : violation));
    }

    private boolean isAtRest(ShardMap map, ShardedCollection collection) {
        for (String shard : map.shardNames()) {
            if (!Async.await(cluster.leases().await(shard, Long.MAX_VALUE))) {
                throw ErrorCode.HOST_UNREACHABLE.error("shard " + shard + " cannot be measured");
            }
        }
        Survey survey = Survey.take(cluster, Survey.Layout.of(cluster, map, collection));
        Namespace namespace = collection.namespace();
        // A move that began meanwhile may have been measured half done.
        return Choice.next(survey, new ShardContents(cluster, collection)).isEmpty()
                && cluster.maps()
                        .refresh()
                        .moves()
                        .of(namespace)
                        .equals(map.moves().of(namespace));
    }

    /** The configureCollectionBalancing command. A chunkSize of 0 gives the collection the cluster's again. */
    public Doc configure(Command command) {
        Namespace namespace = Names.parse(command.subject());
        Doc body = command.body();
        if (body.flag("defragmentCollection") || body.flag("enableAutoMerger") || body.flag("enableAutoSplitter")) {
            throw CommandException.unsupported("merging or splitting in the background", "use mergeChunks and split");
        }
        cluster.maps().update(map -> {
            RangeAdmin.sharded(map, namespace);
            Balancing.Rule rule = map.balancing().ruleOf(namespace);
            double size = rule.rangeMegabytes();
            if (body.has("chunkSize")) {
                size = body.require("chunkSize").asDouble() == 0
                        ? 0
                        : ConfigSettings.megabytes(body.require("chunkSize"));
            }
            boolean optedOut = !body.flag("enableBalancing", !body.flag("noBalance", rule.optedOut()));
            return map.withBalancing(map.balancing().withRule(namespace, new Balancing.Rule(optedOut, size)));
        });
        return Replies.OK;
    }
}
