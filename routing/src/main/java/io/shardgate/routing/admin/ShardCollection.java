package io.shardgate.routing.admin;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.Changes;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.shardmap.Change;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Range;
import io.shardgate.shardmap.Ranges;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.function.UnaryOperator;

/** The shardCollection command. Documents that the collection has stay on its home shard, in one range. */
public final class ShardCollection implements Changes.Plan {
    static final int MAX_NAME_BYTES = 235;
    private static final int MAX_INITIAL_RANGES = 8192;

    private final Cluster cluster;
    private final Doc body;
    private final Namespace namespace;
    private final KeyPattern key;
    private final boolean unique;
    private final boolean fullDocumentKey;
    private final int initialRanges;
    private Scope scope;

    private ShardCollection(Cluster cluster, Command command) {
        this.cluster = cluster;
        this.body = command.body();
        this.namespace = Names.parse(command.subject());
        this.scope = Scope.of(namespace);
        try {
            this.key = KeyPattern.parse(body.require("key").asDoc());
        } catch (IllegalArgumentException e) {
            throw ErrorCode.BAD_VALUE.error(String.valueOf(e.getMessage()));
        }
        this.unique = body.flag("unique");
        this.fullDocumentKey = !key.isIdAlone() && body.flag("fullDocumentKey", true);
        this.initialRanges = (int) Math.max(-1, Math.min(MAX_INITIAL_RANGES + 1, body.number("numInitialChunks", 0)));
    }

    public static Doc run(Cluster cluster, Databases databases, Command command) {
        ShardCollection plan = new ShardCollection(cluster, command);
        plan.checkRequest();
        databases.create(plan.namespace.database(), null);
        ShardMap map = cluster.maps().current();
        while (!plan.isDone(map)) {
            map = cluster.changes().run(Change.Kind.SHARD_COLLECTION, plan.scope, plan);
        }
        return Replies.ok(Doc.of("collectionsharded", plan.namespace.toString()));
    }

    private void checkRequest() {
        if (Names.isInternal(namespace.database()) || namespace.collection().startsWith("system.")) {
            throw ErrorCode.ILLEGAL_OPERATION.error("the system namespace " + namespace + " cannot be sharded");
        }
        checkName(namespace, MAX_NAME_BYTES);
        if (body.has("collation") && !body.doc("collation").string("locale", "").equals("simple")) {
            throw ErrorCode.BAD_VALUE.error("the collation of a shard key must be {locale: \"simple\"}");
        }
        if (body.has("timeseries") || body.flag("presplitHashedZones")) {
            throw CommandException.unsupported(
                    "sharding by time series or zones", "leave the collection unsharded, or omit the option");
        }
        if (unique && key.isHashed()) {
            throw ErrorCode.INVALID_OPTIONS.error("a hashed shard key cannot be unique");
        }
        if (initialRanges < 0
                || initialRanges > MAX_INITIAL_RANGES
                || (initialRanges > 0 && !key.fields().get(0).hashed())) {
            throw ErrorCode.INVALID_OPTIONS.error("numInitialChunks must be at most " + MAX_INITIAL_RANGES
                    + ", and needs a key that begins with a hashed field");
        }
    }

    static void checkName(Namespace namespace, int maxBytes) {
        if (namespace.collection().startsWith(".")
                || namespace.collection().chars().anyMatch(c -> c == '$' || c == 0)) {
            throw ErrorCode.INVALID_NAMESPACE.error("invalid collection name: '" + namespace.collection() + "'");
        }
        if (namespace.toString().getBytes(UTF_8).length > maxBytes) {
            throw ErrorCode.INVALID_NAMESPACE.error(
                    "the collection's full name may have at most " + maxBytes + " bytes");
        }
    }

    private boolean isDone(ShardMap map) {
        ShardedCollection existing = map.collection(namespace);
        if (existing != null
                && !(existing.key().equals(key)
                        && existing.unique() == unique
                        && existing.fullDocumentKey() == fullDocumentKey)) {
            throw ErrorCode.ALREADY_INITIALIZED.error(
                    namespace + " is already sharded, by " + existing.key() + ", with other options");
        }
        return existing != null;
    }

    @Override
    public UnaryOperator<ShardMap> apply(ShardMap map) {
        if (isDone(map)) {
            return UnaryOperator.identity();
        }
        String home = Cluster.homeOf(map, namespace.database());
        map.shards().forEach(shard -> checkShard(Dialect.of(shard.kind()), shard.name(), key, fullDocumentKey));
        Set<Namespace> views = Views.readersOf(cluster, map, namespace.database(), Set.of(namespace));
        if (!views.isEmpty() && scope.collection() != null) {
            // Readers of a view hold a permit on its name alone, so another round must pause them too.
            scope = Scope.ofDatabase(namespace.database());
            return UnaryOperator.identity();
        }
        Optional<Definition> found = Definition.read(cluster, home, namespace);
        found.ifPresent(this::checkDefinition);
        // A commit that has yet to finish may bring documents that cannot be seen.
        Async.await(cluster.recovery().clear(home));
        boolean empty = Definition.isEmpty(cluster, home, namespace);
        Optional<KeyIndex> index = found.flatMap(definition -> KeyIndex.find(definition, key));
        checkIndex(index, empty, home);
        List<String> others =
                map.shardNames().stream().filter(shard -> !shard.equals(home)).toList();
        others.forEach(shard -> Definition.checkVacant(cluster, shard, namespace));

        Doc preImages = Doc.of("changeStreamPreAndPostImages", fullDocumentKey ? Doc.of("enabled", true) : null);
        if (found.isEmpty()) {
            cluster.run(home, Definition.ddl(namespace, "create", preImages));
        }
        if (index.isEmpty() && !key.toDoc().equals(Doc.of("_id", 1))) {
            KeyIndex.create(
                    cluster,
                    home,
                    namespace,
                    key,
                    unique,
                    found.map(Definition::indexes).orElse(List.of()));
        }
        // After the index, which mongod may still refuse.
        if (found.isPresent() && fullDocumentKey) {
            cluster.run(home, Definition.ddl(namespace, "collMod", preImages));
        }
        Definition definition = Definition.read(cluster, home, namespace).orElseThrow();
        for (String shard : others) {
            definition.copyTo(cluster, shard, () -> cluster.changes().checkHeld(map, scope, List.of()));
        }

        List<String> staying = ShardAdmin.staying(map);
        Ranges ranges = empty && key.fields().get(0).hashed()
                ? Ranges.spread(key, staying, initialRanges > 0 ? initialRanges : staying.size())
                : Ranges.whole(key, empty && !staying.contains(home) ? staying.get(0) : home);
        Doc collation = definition.options().doc("collation").copy();
        guard(map, new ShardedCollection(namespace, key, unique, collation, fullDocumentKey, 0, ranges), empty);
        // From this time on, on every shard's clock, events carry the key.
        long shardedAt = cluster.clock().now() + 1;
        Async.await(Async.all(map.shardNames(), shard -> cluster.nudger().reach(shard, shardedAt)));
        ShardedCollection sharded =
                new ShardedCollection(namespace, key, unique, collation, fullDocumentKey, shardedAt, ranges);
        // A write that the home shard has run may be retried, and be planned another way now.
        return newest -> newest.withCollection(sharded)
                .withViews(views)
                .withMoves(
                        found.isEmpty()
                                ? newest.moves()
                                : newest.moves()
                                        .with(Move.handover(
                                                sharded,
                                                new Range(key.min(), key.max(), home),
                                                home,
                                                newest.version() + 1,
                                                shardedAt)));
    }

    /** A late write may have come between the checks and the guards, so the checks are made again. */
    private void guard(ShardMap map, ShardedCollection planned, boolean wasEmpty) {
        String home = Cluster.homeOf(map, namespace.database());
        for (String shard :
                cluster.changes().guard(map, scope, map.withCollection(planned), namespace, map.shardNames())) {
            if (shard.equals(home) && !wasEmpty) {
                checkIndex(
                        Definition.read(cluster, home, namespace).flatMap(found -> KeyIndex.find(found, key)),
                        false,
                        home);
            } else if (!Definition.isEmpty(cluster, shard, namespace)) {
                throw ErrorCode.CONFLICTING_OPERATION_IN_PROGRESS.error(
                        "a stalled router wrote to " + namespace + " while it was being sharded; try again");
            }
        }
    }

    /** Refuses a shard that could not hold its part of such a collection. */
    static void checkShard(Dialect dialect, String shard, KeyPattern key, boolean fullDocumentKey) {
        if (key.isHashed()) {
            dialect.require(shard, Dialect.Feature.HASHED_KEYS);
        }
        if (fullDocumentKey) {
            dialect.require(shard, Dialect.Feature.PRE_IMAGES);
        }
    }

    private void checkDefinition(Definition definition) {
        Doc options = definition.options();
        if (!definition.type().equals("collection")
                || options.has("clusteredIndex")
                || options.has("encryptedFields")) {
            throw CommandException.unsupported(
                    "sharding a view or a time series, clustered or encrypted collection", "leave it unsharded");
        }
        if (options.flag("capped")) {
            throw ErrorCode.INVALID_OPTIONS.error("a capped collection cannot be sharded");
        }
        if (options.has("collation") && !body.has("collation")) {
            throw ErrorCode.BAD_VALUE.error(
                    namespace + " has a default collation, so shardCollection needs collation: {locale: \"simple\"}");
        }
        if (options.has("collation") && key.toDoc().equals(Doc.of("_id", 1))) {
            throw ErrorCode.BAD_VALUE.error(
                    "the _id index has the collection's collation, so it cannot serve a shard key");
        }
        for (Doc index : definition.indexes()) {
            if (!KeyIndex.isEnforceable(index, key, Doc.EMPTY)) {
                throw ErrorCode.INVALID_OPTIONS.error(
                        "the unique index " + index.string("name") + " does not begin with the shard key " + key);
            }
        }
    }

    private void checkIndex(Optional<KeyIndex> index, boolean empty, String home) {
        if (index.isPresent() && unique && !index.get().isUniqueOnKey()) {
            throw ErrorCode.INVALID_OPTIONS.error("unique:true needs a unique index on exactly the shard key");
        }
        if (!empty && (index.isEmpty() || index.get().isMultikey(cluster, home))) {
            throw ErrorCode.INVALID_OPTIONS.error(namespace + " has documents, so it needs an index that begins with "
                    + key + " and is not sparse, partial, multikey or collated");
        }
    }
}
