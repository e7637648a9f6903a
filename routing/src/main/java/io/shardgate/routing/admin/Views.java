package io.shardgate.routing.admin;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.Changes;
import io.shardgate.routing.fence.Permit;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.read.Pipeline;
import io.shardgate.routing.shard.Async;
import io.shardgate.shardmap.Change;
import io.shardgate.shardmap.MapStoreException;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.UnaryOperator;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Keeps {@link ShardMap#views} complete. The list changes only while its database is paused, and a view is defined only
 * under a permit on that database whose map lists it if need be. So no race or crash leaves a name out.
 */
final class Views {
    private static final Logger LOG = LoggerFactory.getLogger(Views.class);

    /** Tidying is not worth a long pause behind an index build or a transaction. */
    private static final Duration TIDY_PATIENCE = Duration.ofSeconds(2);

    private Views() {}

    static boolean isDefinedBy(Operation operation) {
        Doc body = operation.command().body();
        return (body.has("viewOn") || body.has("pipeline")) && operation.collection() == null;
    }

    /** Runs a create or collMod that defines a view. */
    static Doc define(Operation operation) {
        Command command = operation.command();
        Cluster cluster = operation.cluster();
        Namespace view = command.namespace();
        String database = view.database();
        ShardMap map = operation.map();
        if (operation.transaction() != null) {
            throw ErrorCode.OPERATION_NOT_SUPPORTED_IN_TRANSACTION.error("a view cannot be defined in a transaction");
        }
        Set<Namespace> sources = sourcesOf(database, command.body());
        Pipeline.checkLocal(
                sources.stream()
                        .filter(source -> !source.database().equals(database))
                        .toList(),
                map,
                database,
                "a view");
        if (map.views().contains(view)
                || sources.stream()
                        .noneMatch(source ->
                                map.collection(source) != null || map.views().contains(source))) {
            return Async.await(operation.forward(operation.home()));
        }
        if (view.collection().isEmpty()) {
            throw ErrorCode.INVALID_NAMESPACE.error("a view needs a name");
        }
        operation.releasePermit();
        Scope scope = Scope.ofDatabase(database);
        cluster.changes().run(Change.Kind.CHANGE_VIEWS, scope, paused -> {
            Set<Namespace> readers = readersOf(cluster, paused, database, Set.of(view));
            return newest -> newest.withViews(readers).withViews(Set.of(view));
        });
        Permit permit = Async.await(cluster.permits().enter(scope, false, operation.deadline()));
        Doc reply;
        try {
            reply = define(new Operation(cluster, command, permit, null));
        } finally {
            permit.release();
        }
        if (!Replies.isOk(reply) && !Replies.isRetriable(reply)) {
            tidy(cluster, database);
        }
        return reply;
    }

    /** Takes the names that it does not need off the database's list. The caller must hold no permit there. */
    static void tidy(Cluster cluster, String database) {
        Scope scope = Scope.ofDatabase(database);
        try {
            cluster.changes().run(Change.Kind.CHANGE_VIEWS, scope, new Changes.Plan() {
                @Override
                public Duration patience() {
                    return TIDY_PATIENCE;
                }

                @Override
                public UnaryOperator<ShardMap> apply(ShardMap paused) {
                    Set<Namespace> needed = readersOf(
                            cluster, paused, database, paused.collections().keySet());
                    // No failover may bring back a view that was seen to be gone.
                    Async.await(cluster.nudger()
                            .reach(
                                    Cluster.homeOf(paused, database),
                                    cluster.clock().now() + 1));
                    return newest -> newest.withoutViews(database).withViews(needed);
                }
            });
        } catch (CommandException | MapStoreException e) {
            // A name too many only costs its readers a lookup.
            LOG.info("Leaving the list of views in {} as it is: {}", database, e.getMessage());
        }
    }

    /** The database's views that read any of these names, directly or through others. */
    static Set<Namespace> readersOf(Cluster cluster, ShardMap map, String database, Set<Namespace> names) {
        Map<Namespace, Set<Namespace>> readers = new HashMap<>();
        List<Doc> views = Definition.listAll(cluster, Cluster.homeOf(map, database), database, Doc.of("type", "view"));
        for (Doc view : views) {
            for (Namespace source : sourcesOf(database, view.doc("options"))) {
                readers.computeIfAbsent(source, key -> new HashSet<>())
                        .add(new Namespace(database, view.string("name")));
            }
        }
        Set<Namespace> found = new HashSet<>();
        Deque<Namespace> open = new ArrayDeque<>(names);
        while (!open.isEmpty()) {
            for (Namespace reader : readers.getOrDefault(open.remove(), Set.of())) {
                if (found.add(reader)) {
                    open.add(reader);
                }
            }
        }
        return found;
    }

    private static Set<Namespace> sourcesOf(String database, Doc definition) {
        Set<Namespace> sources = new HashSet<>(new Pipeline(definition.docs("pipeline")).references(database));
        if (definition.has("viewOn")) {
            sources.add(new Namespace(database, definition.string("viewOn")));
        }
        return sources;
    }
}
