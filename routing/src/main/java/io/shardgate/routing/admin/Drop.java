package io.shardgate.routing.admin;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.Changes;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Records;
import io.shardgate.shardmap.Change;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.List;
import java.util.Set;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/** Drops a sharded collection, or a database that has one. The home shard goes last: its event is the one that streams show. */
public record Drop(Cluster cluster, Scope scope) implements Changes.Plan {
    /** What remains of a change that its router left behind; null if undoing it is enough. */
    public static Changes.@Nullable Plan restOf(Cluster cluster, Change change) {
        return switch (change.kind()) {
            case DROP_COLLECTION, DROP_DATABASE -> new Drop(cluster, change.scope());
            case ADD_SHARD,
                    CREATE_DATABASE,
                    SHARD_COLLECTION,
                    CHANGE_RANGES,
                    CHANGE_VIEWS,
                    SWITCH_RANGE,
                    FORGET_DATABASE,
                    REMOVE_SHARD -> null;
            case RENAME_COLLECTION ->
                change.details().isEmpty()
                        ? null
                        : Rename.restOf(cluster, requireNonNull(change.scope().database()), change.details());
        };
    }

    /** The drop and dropDatabase commands. */
    public static Doc run(Operation operation) {
        Command command = operation.command();
        boolean whole = command.name().equals("dropDatabase");
        Scope scope = whole ? Scope.ofDatabase(command.database()) : Scope.of(command.namespace());
        Set<Namespace> views = operation.map().viewsIn(command.database());
        if (operation.map().collectionsIn(scope).isEmpty() && (!whole || views.isEmpty())) {
            Doc reply = Async.await(operation.forward(operation.home()));
            if (!whole && Replies.isClean(reply) && views.contains(command.namespace())) {
                operation.releasePermit();
                Views.tidy(operation.cluster(), command.database());
            }
            return reply;
        }
        if (whole && !(command.subject().isNumber() && command.subject().asDouble() == 1)) {
            throw ErrorCode.BAD_VALUE.error("the value of dropDatabase must be 1");
        }
        if (command.body().has("collectionUUID")) {
            throw CommandException.unsupported("dropping a sharded collection by UUID", "drop it by name alone");
        }
        operation.releasePermit();
        operation
                .cluster()
                .changes()
                .run(
                        whole ? Change.Kind.DROP_DATABASE : Change.Kind.DROP_COLLECTION,
                        scope,
                        new Drop(operation.cluster(), scope));
        if (!whole && !views.isEmpty()) {
            Views.tidy(operation.cluster(), command.database());
        }
        return Replies.OK;
    }

    @Override
    public UnaryOperator<ShardMap> apply(ShardMap map) {
        String database = requireNonNull(scope.database());
        String collection = scope.collection();
        for (String shard : map.shardNames()) {
            // A half that was written again after the drop would bring the collection back.
            Async.await(cluster.recovery().clear(shard));
        }
        for (String shard : Ddl.homeLast(map, database)) {
            if (collection == null) {
                cluster.changes()
                        .runExposed(
                                map, scope, shard, Records.durable(Command.of(database, Doc.of("dropDatabase", 1))));
            } else {
                Definition.drop(
                        cluster,
                        shard,
                        new Namespace(database, collection),
                        () -> cluster.changes().checkHeld(map, scope, List.of(shard)));
            }
        }
        ShardMap result = map.withoutCollections(scope, cluster.clock().now());
        for (ShardedCollection dropped : map.collectionsIn(scope)) {
            cluster.changes().guard(map, scope, result, dropped.namespace(), map.shardNames());
        }
        // The placeholders of earlier drops have gone with the rest.
        for (ShardMap.Guard guard : map.guardsIn(scope)) {
            cluster.changes().guard(map, scope, result, guard.namespace(), List.of(guard.shard()));
        }
        long time = cluster.clock().now();
        // A drop that an earlier try made may not be safe from a failover yet.
        Async.await(Async.all(map.shardNames(), shard -> cluster.nudger().reach(shard, time + 1)));
        return newest -> (collection == null ? newest.withoutViews(database) : newest).withoutCollections(scope, time);
    }

    @Override
    public boolean mustFinish() {
        return true;
    }
}
