package io.shardgate.proxy.inspect;

import io.shardgate.bson.Doc;
import io.shardgate.routing.admin.Databases;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.time.Duration;
import java.util.List;
import java.util.stream.Stream;

/**
 * Checks that the shards hold what the map says.
 *
 * @param patience for a change or a commit that keeps a suspect from being judged
 */
public record Verifier(Inspection inspection, Findings findings, Duration patience) {
    private record Stored(Namespace namespace, String shard) {}

    /** Throws {@link CommandException} if a shard cannot be reached, or a scope holds nothing. */
    public void run(List<Scope> scopes) {
        ShardMap map = inspection.newestMap();
        Async.await(Async.all(map.shardNames(), shard -> inspection.greet(map, shard)))
                .forEach(inspection::requireCurrent);
        List<Stored> stored = map.shardNames().stream()
                .flatMap(shard -> storedOn(shard, scopes).stream())
                .toList();
        List<Namespace> sharded = map.collectionsIn(Scope.CLUSTER).stream()
                .map(ShardedCollection::namespace)
                .filter(namespace -> covers(scopes, Scope.of(namespace)))
                .toList();
        for (Scope scope : scopes) {
            if (!scope.equals(Scope.CLUSTER)
                    && Stream.concat(sharded.stream(), stored.stream().map(Stored::namespace))
                            .noneMatch(each -> scope.overlaps(Scope.of(each)))) {
                throw ErrorCode.NAMESPACE_NOT_FOUND.error("no collection matches " + scope);
            }
        }
        findings.expect(sharded.stream()
                .flatMap(namespace ->
                        Async.await(Async.all(map.shardNames(), shard -> inspection.sizeOf(shard, namespace))).stream())
                .mapToLong(size -> size.number("count", 0))
                .sum());
        stored.stream()
                .filter(each -> isAway(map, each))
                .forEach(each -> attempt(each.namespace(), () -> confirmAway(each)));
        for (Namespace namespace : sharded) {
            attempt(namespace, () -> new IndexCheck(steady(namespace), findings).run());
            attempt(namespace, () -> new DocumentCheck(steady(namespace), findings).run());
        }
    }

    private Steady steady(Namespace namespace) {
        return new Steady(inspection, namespace, patience);
    }

    /** A shard that is down would cost each further collection a wait, so that ends the whole run. */
    private void attempt(Namespace namespace, Runnable check) {
        try {
            check.run();
        } catch (CommandException e) {
            if (Replies.isRetriable(e.reply())) {
                throw e;
            }
            findings.gaveUp(namespace + ": " + Replies.describe(e));
        }
    }

    private List<Stored> storedOn(String shard, List<Scope> scopes) {
        return Databases.namesOn(inspection.sender(), shard).stream()
                .filter(database -> covers(scopes, Scope.ofDatabase(database)))
                .flatMap(database -> Databases.collectionsOn(inspection.sender(), shard, database).stream())
                .filter(namespace -> covers(scopes, Scope.of(namespace)))
                .map(namespace -> new Stored(namespace, shard))
                .toList();
    }

    private static boolean covers(List<Scope> scopes, Scope wanted) {
        return scopes.stream().anyMatch(wanted::overlaps);
    }

    private static boolean isAway(ShardMap map, Stored stored) {
        return map.collection(stored.namespace()) == null
                && map.shard(stored.shard()) != null
                && !Cluster.homeOf(map, stored.namespace().database()).equals(stored.shard());
    }

    /** An empty one hides nothing, and an interrupted shardCollection may leave those. */
    private void confirmAway(Stored stored) {
        Namespace namespace = stored.namespace();
        Command any = Command.of(
                namespace.database(), Doc.of("find", namespace.collection(), "projection", Doc.of("_id", 1)));
        steady(namespace)
                .look(map -> isAway(map, stored)
                                && Async.await(inspection.sender().first(stored.shard(), any))
                                        .isPresent()
                        ? List.of(namespace + " is not sharded and has documents on " + stored.shard()
                                + ", but routers look for it on " + Cluster.homeOf(map, namespace.database()))
                        : List.<String>of())
                .forEach(text -> findings.fault(Findings.Kind.AWAY_FROM_HOME, text));
    }
}
