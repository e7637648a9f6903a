package io.shardgate.routing.admin;

import static java.util.Objects.requireNonNullElse;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.FenceRecord;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.operation.ShardAddresses;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Shards;
import io.shardgate.shardmap.Change;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.Shard;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.UUID;
import java.util.function.UnaryOperator;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Adds and lists shards. */
public final class ShardAdmin {
    private static final Logger LOG = LoggerFactory.getLogger(ShardAdmin.class);

    private static final String SCHEME = "mongodb://";
    private static final String SET_OPTION = "/?replicaSet=";

    private final Cluster cluster;

    public ShardAdmin(Cluster cluster) {
        this.cluster = cluster;
    }

    public static void checkExists(ShardMap map, String shard) {
        if (map.shard(shard) == null) {
            throw ErrorCode.SHARD_NOT_FOUND.error("there is no shard named '" + shard + "'");
        }
    }

    /** The shards that are not draining, of which a map with shards always has one. */
    static List<String> staying(ShardMap map) {
        return map.shardNames().stream()
                .filter(shard -> !map.departures().isDraining(shard))
                .toList();
    }

    /** The entries of listShards and of config.shards. */
    static List<Doc> describe(ShardMap map) {
        return map.shards().stream()
                .map(shard -> {
                    int option = shard.uri().indexOf(SET_OPTION);
                    String host = option < 0
                            ? shard.uri()
                            : shard.uri().substring(option + SET_OPTION.length()) + "/"
                                    + shard.uri().substring(SCHEME.length(), option);
                    return Doc.of(
                            "_id",
                            shard.name(),
                            "host",
                            host,
                            "state",
                            1,
                            "draining",
                            map.departures().isDraining(shard.name()) ? true : null);
                })
                .toList();
    }

    public Doc listShards() {
        cluster.maps().tryRefresh();
        return Replies.ok(Doc.of("shards", describe(cluster.maps().current())));
    }

    /** Takes a connection string, or mongos's form {@code set/host:port,host:port}. */
    public Doc addShard(Command command) {
        String given = command.subject().asString();
        int slash = given.indexOf('/');
        String uri = given.contains("://")
                ? given
                : slash < 0
                        ? SCHEME + given
                        : SCHEME + given.substring(slash + 1) + SET_OPTION + given.substring(0, slash);
        return add(command.body().has("name") ? command.body().string("name") : null, uri);
    }

    /** Adds a replica set unless it is that shard already, by default under the set's name, and gives addShard's reply. */
    public Doc add(@Nullable String wantedName, String uri) {
        String candidate = "candidate " + UUID.randomUUID();
        cluster.shards().connect(candidate, uri, Shards.Gate.OPEN);
        try {
            Doc hello = greet(candidate);
            Shard.Kind kind = Async.await(Dialect.detect(cluster.background(), candidate));
            if (kind == Shard.Kind.MONGODB) {
                SetCheck.checkVersion(hello);
            }
            String name = requireNonNullElse(wantedName, hello.string("setName"));
            if (!Shard.isValidName(name)) {
                throw ErrorCode.BAD_VALUE.error(
                        "a shard's name must be 1 to 64 letters, digits, dots, dashes or underscores");
            }
            String address =
                    SCHEME + String.join(",", ShardAddresses.hostsIn(hello)) + SET_OPTION + hello.string("setName");
            // Each round ends with the shard in the map, or finds that another router changed the map first.
            while (!isAdded(candidate, name, hello)) {
                join(candidate, name, address, kind);
            }
            List<String> warnings = kind == Shard.Kind.MONGODB
                    ? SetCheck.warnings(Async.await(
                            cluster.background().send(candidate, Command.admin(Doc.of("replSetGetConfig", 1)))))
                    : List.of();
            warnings.forEach(warning -> LOG.warn("Shard {}: {}", name, warning));
            return Replies.ok(Doc.of("shardAdded", name, "warnings", warnings.isEmpty() ? null : warnings));
        } finally {
            cluster.shards().disconnect(candidate);
        }
    }

    private Doc greet(String candidate) {
        // By its old name, which a server that is too old knows as well.
        Doc hello = Async.await(cluster.shards().send(candidate, Command.admin(Doc.of("isMaster", 1)), Lane.CONTROL));
        if (!Replies.isOk(hello)) {
            throw ErrorCode.OPERATION_FAILED.error(
                    hello.string("errmsg", "").replace("shard " + candidate, "the replica set"));
        }
        SetCheck.checkKind(hello);
        return hello;
    }

    /** Throws if the replica set or the name belongs to something else. */
    private boolean isAdded(String candidate, String name, Doc hello) {
        ShardMap map = cluster.maps().refresh();
        FenceRecord claim =
                Async.await(FenceRecord.read(cluster.background(), candidate)).orElse(null);
        checkMap(claim, map);
        Shard claimed = claim == null ? null : map.shard(claim.shard());
        if (claimed != null && claimed.uri().endsWith(SET_OPTION + hello.string("setName"))) {
            if (!claimed.name().equals(name)) {
                throw ErrorCode.ILLEGAL_OPERATION.error("that replica set is already the shard " + claimed.name());
            }
            return true;
        }
        if (map.shard(name) != null) {
            throw ErrorCode.ILLEGAL_OPERATION.error("another replica set is already the shard " + name);
        }
        return false;
    }

    private static void checkMap(@Nullable FenceRecord claim, ShardMap map) {
        if (claim != null && !claim.mapId().equals(map.id())) {
            throw ErrorCode.ILLEGAL_OPERATION.error("the replica set is a shard of the map " + claim.mapId()
                    + ", not of this one, " + map.id() + "; start the router with that map");
        }
    }

    private void join(String candidate, String name, String address, Shard.Kind kind) {
        Dialect dialect = Dialect.of(kind);
        ShardMap seen = cluster.maps().current();
        if (seen.shards().isEmpty()) {
            // There is no fence yet, and nothing to copy. The first shard's history is the cluster's.
            List<String> databases = enlist(candidate, name, seen);
            cluster.maps()
                    .update(map -> map.shards().isEmpty()
                            ? withHomes(map.withShard(new Shard(name, address, 0, kind)), name, databases)
                            : map);
        } else {
            cluster.changes().run(Change.Kind.ADD_SHARD, Scope.CLUSTER, paused -> {
                if (!paused.shards().equals(seen.shards()) || paused.shard(name) != null) {
                    return UnaryOperator.identity();
                }
                paused.collections()
                        .values()
                        .forEach(each -> ShardCollection.checkShard(dialect, name, each.key(), each.fullDocumentKey()));
                clearIfRemoved(candidate, paused);
                // Until there is a second shard, applications may still create databases on the first directly.
                String first = Cluster.firstShard(paused);
                List<String> onFirst =
                        paused.shards().size() == 1 ? Databases.namesOn(cluster.background(), first) : List.of();
                List<String> databases = enlist(candidate, name, withHomes(paused, first, onFirst));
                for (ShardedCollection collection : paused.collectionsIn(Scope.CLUSTER)) {
                    Namespace namespace = collection.namespace();
                    Definition.read(cluster, Cluster.homeOf(paused, namespace.database()), namespace)
                            .orElseThrow(() ->
                                    ErrorCode.NAMESPACE_NOT_FOUND.error(namespace + " is missing on its home shard"))
                            .copyTo(
                                    cluster,
                                    candidate,
                                    () -> cluster.changes().checkHeld(paused, Scope.CLUSTER, List.of()));
                }
                // Its writes must come after every token that a stream has handed out without it.
                List<String> all = Stream.concat(paused.shardNames().stream(), Stream.of(candidate))
                        .toList();
                // One that cannot be nudged keeps its own clock, so only its own present is safe to start from.
                long now = Async.await(cluster.nudger().present(all));
                long addedAt = (dialect.has(Dialect.Feature.NUDGES)
                                ? now
                                : cluster.clock().reachedBy(candidate))
                        + 1;
                if (dialect.has(Dialect.Feature.NUDGES)) {
                    Async.await(cluster.nudger().reach(candidate, addedAt));
                }
                Shard added = new Shard(name, address, addedAt, kind);
                return map -> withHomes(withHomes(map, first, onFirst).withShard(added), name, databases);
            });
        }
        cluster.changes().bind(cluster.maps().current());
    }

    /** A router may have stopped between removing the shard and clearing it. */
    private void clearIfRemoved(String candidate, ShardMap paused) {
        Async.await(FenceRecord.read(cluster.background(), candidate))
                .filter(claim -> claim.mapId().equals(paused.id()) && paused.hasRemoved(claim.shard()))
                .ifPresent(claim -> Leftovers.clear(
                        cluster,
                        candidate,
                        paused,
                        claim.shard(),
                        () -> cluster.changes().checkHeld(paused, Scope.CLUSTER, List.of())));
    }

    /** Marks the replica set as this map's, and gives the databases that it brings along. */
    private List<String> enlist(String candidate, String name, ShardMap map) {
        // Listed before the claim is read: another router may claim the set and create its collections at any moment.
        List<Doc> reserved = Definition.listAll(
                cluster, candidate, Names.ROUTER_DATABASE, Doc.of("name", Doc.of("$ne", FenceRecord.COLLECTION)));
        Optional<FenceRecord> earlier = Async.await(FenceRecord.read(cluster.background(), candidate));
        List<String> databases = new ArrayList<>();
        for (String database : Databases.namesOn(cluster.background(), candidate)) {
            Databases.checkCase(map, database);
            if (map.homeOf(database) == null) {
                databases.add(database);
            } else if (earlier.isEmpty() || !holdsOnlyShardedCollections(candidate, database, map)) {
                throw ErrorCode.OPERATION_FAILED.error("the replica set has the database " + database
                        + ", which the cluster has on shard " + map.homeOf(database));
            }
        }
        if (earlier.isEmpty() && !reserved.isEmpty()) {
            throw ErrorCode.OPERATION_FAILED.error("the replica set has a database named " + Names.ROUTER_DATABASE
                    + ", which the router needs for itself");
        }
        // Only a pause proves that the claim is abandoned, and the first shard is added without one.
        if (!map.shards().isEmpty()
                && earlier.isPresent()
                && !earlier.get().shard().equals(name)) {
            cluster.run(candidate, FenceRecord.unclaim(map.id(), earlier.get().shard()));
        }
        // A router that slept through a removal knows the name, and must never get a lease that allows its map.
        long minVersion = map.hasRemoved(name) ? map.version() : 0;
        FenceRecord claim = Async.await(FenceRecord.claim(cluster.background(), candidate, map.id(), name, minVersion));
        checkMap(claim, map);
        if (!claim.shard().equals(name)) {
            throw ErrorCode.ILLEGAL_OPERATION.error("that replica set is already the shard " + claim.shard());
        }
        return databases;
    }

    /** An interrupted addShard leaves such copies behind. */
    private boolean holdsOnlyShardedCollections(String candidate, String database, ShardMap map) {
        return Definition.listAll(cluster, candidate, database, Doc.EMPTY).stream()
                .allMatch(entry -> map.collection(new Namespace(database, entry.string("name"))) != null);
    }

    private static ShardMap withHomes(ShardMap map, String shard, List<String> databases) {
        ShardMap result = map;
        for (String database : databases) {
            result = result.withHome(database, shard);
        }
        return result;
    }
}
