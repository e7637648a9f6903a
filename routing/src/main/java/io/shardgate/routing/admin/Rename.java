package io.shardgate.routing.admin;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.Changes;
import io.shardgate.routing.fence.GuardValidator;
import io.shardgate.routing.fence.Permit;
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
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.function.UnaryOperator;
import java.util.stream.Stream;
import org.bson.BsonType;
import org.jspecify.annotations.Nullable;

/**
 * Renames from or onto a sharded collection, with its database paused. Whatever a shard could refuse is checked before the
 * decision, since after it the database stays paused until every shard has done its part. The home shard goes last.
 */
public record Rename(Cluster cluster, Namespace from, Namespace to, boolean dropTarget) implements Changes.Plan {
    private static final int MAX_UNSHARDED_NAME_BYTES = 255;

    /** The renameCollection command. */
    public static Doc run(Operation operation, Databases databases) {
        Command command = operation.command();
        if (!command.database().equals("admin")) {
            throw ErrorCode.UNAUTHORIZED.error("renameCollection may only be run against the admin database");
        }
        Namespace from = Names.parse(command.subject());
        Namespace to = Names.parse(command.body().require("to"));
        Names.checkDatabase(to.database());
        if (!from.database().equals(to.database())) {
            return acrossDatabases(operation, databases, from, to);
        }
        if (operation.map().collection(from) == null && operation.map().collection(to) == null) {
            return Async.await(operation.forward(Cluster.homeOf(operation.map(), from.database())));
        }
        Element dropTarget = command.body().get("dropTarget");
        if (command.body().has("collectionUUID") || (dropTarget != null && dropTarget.type() == BsonType.BINARY)) {
            throw CommandException.unsupported("renaming a sharded collection by UUID", "rename it by name alone");
        }
        Rename plan = new Rename(operation.cluster(), from, to, command.body().flag("dropTarget"));
        // A refusal should not cost the database a pause.
        plan.decide(operation.map());
        operation.releasePermit();
        operation.cluster().changes().run(Change.Kind.RENAME_COLLECTION, Scope.ofDatabase(from.database()), plan);
        return Replies.OK;
    }

    /** What remains of a rename that was decided. */
    static Rename restOf(Cluster cluster, String database, Doc details) {
        return new Rename(
                cluster,
                new Namespace(database, details.string("from")),
                new Namespace(database, details.string("to")),
                true);
    }

    /** Exact only where one replica set holds both names. */
    private static Doc acrossDatabases(Operation operation, Databases databases, Namespace from, Namespace to) {
        Cluster cluster = operation.cluster();
        String home = Cluster.homeOf(operation.map(), from.database());
        CommandException refusal = CommandException.unsupported(
                "a rename across databases of a sharded collection, or between two home shards",
                "copy the documents and drop the source");
        if (operation.map().collection(from) != null) {
            throw refusal;
        }
        if (entry(cluster, home, from).isEmpty()) {
            throw missing(from);
        }
        if (!databases.create(to.database(), home).equals(home)) {
            throw refusal;
        }
        Permit target = Async.await(cluster.permits().enter(Scope.of(to), false, operation.deadline()));
        try {
            if (target.map().collection(to) != null) {
                throw refusal;
            }
            return Async.await(operation.forward(home));
        } finally {
            target.release();
        }
    }

    @Override
    public Doc decide(ShardMap map) {
        boolean sharded = map.collection(from) != null;
        if (from.equals(to)
                || from.collection().startsWith("system.")
                || to.collection().startsWith("system.")) {
            throw ErrorCode.ILLEGAL_OPERATION.error(
                    "a collection cannot be renamed to itself, or from or to a system name");
        }
        if (Stream.of(from, to)
                .anyMatch(name -> !map.moves().of(name).unfinished().isEmpty())) {
            throw ErrorCode.CONFLICTING_OPERATION_IN_PROGRESS.error(
                    "a range of the collection is being moved; rename it when that has ended");
        }
        ShardCollection.checkName(to, sharded ? ShardCollection.MAX_NAME_BYTES : MAX_UNSHARDED_NAME_BYTES);
        String home = Cluster.homeOf(map, from.database());
        Doc source = entry(cluster, home, from).orElseThrow(() -> missing(from));
        Optional<Doc> target = entry(cluster, home, to);
        if (!isPlain(source)) {
            throw CommandException.unsupported(
                    "renaming a view or a time series or encrypted collection onto a sharded one",
                    "drop the target first");
        }
        if (target.isPresent() && !(dropTarget && isPlain(target.get()))) {
            throw ErrorCode.NAMESPACE_EXISTS.error("the target " + to + " exists");
        }
        for (String shard : map.shardNames()) {
            if (!shard.equals(home) && map.collection(to) == null) {
                Definition.checkVacant(cluster, shard, to);
                if (!entry(cluster, shard, to).map(Rename::isPlain).orElse(true)) {
                    throw ErrorCode.NAMESPACE_EXISTS.error("shard " + shard + " has a " + to + " of its own");
                }
            }
            checkNoBuild(shard, from);
            checkNoBuild(shard, to);
        }
        if (sharded) {
            cluster.changes().checkGuardable(requireNonNull(map.collection(from)), map.shardNames());
        }
        List<Element> sources = map.shardNames().stream()
                .flatMap(shard -> entry(cluster, shard, from).stream())
                .map(entry -> entry.doc("info").get("uuid"))
                .filter(Objects::nonNull)
                .toList();
        return Doc.of("from", from.collection(), "to", to.collection(), "sources", sources);
    }

    @Override
    public UnaryOperator<ShardMap> apply(ShardMap map) {
        String database = from.database();
        String home = Cluster.homeOf(map, database);
        ShardedCollection source = map.collection(from);
        for (String shard : map.shardNames()) {
            // A half that was written again after the rename would bring the old name back.
            Async.await(cluster.recovery().clear(shard));
        }
        Scope scope = Scope.ofDatabase(database);
        Doc details = map.changes().stream()
                .filter(change -> change.scope().equals(scope))
                .findFirst()
                .orElseThrow()
                .details();
        for (ShardMap.Guard guard : map.guardsIn(Scope.of(from))) {
            cluster.changes().expectGuard(map, scope, new ShardMap.Guard(to, guard.shard()));
        }
        for (String shard : Ddl.homeLast(map, database)) {
            Runnable checkHeld = () -> cluster.changes().checkHeld(map, scope, List.of(shard));
            if (source != null || shard.equals(home)) {
                renameOn(shard, details, checkHeld);
            } else if (map.collection(to) != null) {
                Definition.drop(cluster, shard, to, checkHeld);
            }
        }
        Set<Namespace> views = source == null ? Set.of() : Views.readersOf(cluster, map, database, Set.of(to));
        ShardMap result = renamed(map, source, cluster.clock().now());
        for (Namespace name : List.of(from, to)) {
            boolean wasSharded = source != null || map.collection(name) != null;
            List<String> shards = wasSharded
                    ? map.shardNames()
                    : map.guardsIn(Scope.of(name)).stream()
                            .map(ShardMap.Guard::shard)
                            .toList();
            cluster.changes().guard(map, scope, result, name, shards);
        }
        long time = cluster.clock().now();
        // Makes an earlier try's steps safe from a failover, and dates every later write within the new key period.
        Async.await(Async.all(map.shardNames(), shard -> cluster.nudger().reach(shard, time + 1)));
        return newest -> renamed(newest, source, time).withViews(views);
    }

    private ShardMap renamed(ShardMap map, @Nullable ShardedCollection source, long time) {
        ShardMap rest = map.withoutCollections(Scope.of(from), time).withoutCollections(Scope.of(to), time);
        return source == null
                ? rest
                : rest.withCollection(source.renamed(to, time + 1))
                        .withBalancing(
                                rest.balancing().withRule(to, map.balancing().ruleOf(from)));
    }

    /** A late write or a placeholder may have taken the source's name since. An older router's decision lists no UUIDs. */
    private static boolean isSource(Doc entry, Doc details) {
        Element sources = details.get("sources");
        return sources == null
                ? !GuardValidator.isPlaceholder(entry.doc("options"))
                : sources.asArray().elements().stream()
                        .anyMatch(entry.doc("info").require("uuid")::isIdentical);
    }

    /** A shard that lacks the source has done its part. The UUID keeps a late command from a successor. */
    private void renameOn(String shard, Doc details, Runnable checkHeld) {
        entry(cluster, shard, from).filter(entry -> isSource(entry, details)).ifPresent(entry -> {
            checkHeld.run();
            Doc body = Doc.of(
                    "renameCollection", from.toString(),
                    "to", to.toString(),
                    "dropTarget", true,
                    "collectionUUID", entry.doc("info").get("uuid"));
            cluster.run(shard, Records.durable(Command.admin(body)));
        });
    }

    /** A build outlives a router that dies, so no permit stands for it. */
    private void checkNoBuild(String shard, Namespace namespace) {
        Doc list = Doc.of("listIndexes", namespace.collection(), "includeBuildUUIDs", true);
        Doc reply = Async.await(cluster.background().send(shard, Command.of(namespace.database(), list)));
        if (!ErrorCode.NAMESPACE_NOT_FOUND.isIn(reply)
                && Replies.batch(Replies.check(reply)).stream().anyMatch(index -> index.has("buildUUID"))) {
            throw ErrorCode.CONFLICTING_OPERATION_IN_PROGRESS.error(
                    "shard " + shard + " is building an index of " + namespace + "; rename it afterwards");
        }
    }

    private static boolean isPlain(Doc entry) {
        return entry.string("type").equals("collection")
                && !entry.doc("options").has("encryptedFields");
    }

    private static Optional<Doc> entry(Cluster cluster, String shard, Namespace namespace) {
        return Definition.listAll(cluster, shard, namespace.database(), Doc.of("name", namespace.collection())).stream()
                .findFirst();
    }

    private static CommandException missing(Namespace source) {
        return ErrorCode.NAMESPACE_NOT_FOUND.error("the source " + source + " does not exist");
    }
}
