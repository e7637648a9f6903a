package io.shardgate.routing.admin;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.shardmap.Balancing;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Range;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.time.Instant;
import java.util.List;
import java.util.TreeMap;
import java.util.UUID;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.bson.BsonTimestamp;
import org.bson.types.ObjectId;

/** One version of the map as the collections of mongos's {@code config} database. */
record ConfigCollections(Cluster cluster, ShardMap map) {
    static final List<String> NAMES = List.of(
            "actionlog",
            "changelog",
            "chunks",
            "collections",
            "databases",
            "mongos",
            "settings",
            "shards",
            "tags",
            "version");

    List<Doc> documents(String collection) {
        List<ShardedCollection> sharded = map.collectionsIn(Scope.CLUSTER);
        return switch (collection) {
            case "version" -> List.of(Doc.of("_id", 1, "clusterId", clusterId(), "mapId", map.id()));
            case "shards" -> ShardAdmin.describe(map);
            case "databases" ->
                new TreeMap<>(map.homes())
                        .entrySet().stream()
                                .map(home -> Doc.of(
                                        "_id",
                                        home.getKey(),
                                        "primary",
                                        home.getValue(),
                                        "partitioned",
                                        !map.collectionsIn(Scope.ofDatabase(home.getKey()))
                                                .isEmpty()))
                                .toList();
            case "collections" -> sharded.stream().map(this::describe).toList();
            case "chunks" -> sharded.stream().flatMap(this::chunks).toList();
            case "changelog" ->
                map.moves().all().stream()
                        .filter(move -> move.hasSwitched() || move.isDone())
                        // Sharding a collection is recorded as a move from its home to its home.
                        .filter(move -> !move.donor().equals(move.recipient()))
                        .map(ConfigCollections::logEntry)
                        .toList();
            case "mongos" -> routers();
            case "settings" -> ConfigSettings.documents(map.balancing());
            default -> List.of();
        };
    }

    /** The kind of entry that sh.status() counts. */
    private static Doc logEntry(Move move) {
        long time = move.hasSwitched() ? move.switchedAt() : move.endedAt();
        Doc details = Doc.of(
                "min", move.min(),
                "max", move.max(),
                "from", move.donor(),
                "to", move.recipient(),
                "note", move.hasSwitched() ? "success" : "aborted");
        return Doc.of(
                "_id", move.id(),
                "time", Instant.ofEpochSecond(time >>> 32),
                "what", "moveChunk.from",
                "ns", move.namespace().toString(),
                "details", details);
    }

    /** Tools expect an ObjectId. */
    private ObjectId clusterId() {
        UUID digest = UUID.nameUUIDFromBytes(map.id().getBytes(UTF_8));
        return new ObjectId(digest.toString().replace("-", "").substring(0, 24));
    }

    /** Those that hold a lease, which each has renewed within the last seconds. */
    private List<Doc> routers() {
        List<String> live = cluster.leases().liveShards();
        if (live.isEmpty()) {
            return List.of();
        }
        String version =
                cluster.run(live.get(0), Command.admin(Doc.of("buildInfo", 1))).string("version");
        Instant now = cluster.scheduler().wallTime();
        return live.stream()
                .flatMap(shard -> cluster.leases().record(shard).stream())
                .flatMap(record -> record.routers().stream())
                .distinct()
                .sorted()
                .map(router -> Doc.of("_id", router, "ping", now, "mongoVersion", version))
                .toList();
    }

    private Doc describe(ShardedCollection collection) {
        Balancing.Rule rule = map.balancing().ruleOf(collection.namespace());
        return Doc.of(
                "_id",
                collection.namespace().toString(),
                "key",
                collection.key().toDoc(),
                "unique",
                collection.unique(),
                "uuid",
                uuidOf(collection),
                "timestamp",
                new BsonTimestamp(collection.shardedAt()),
                "dropped",
                false,
                "noBalance",
                rule.optedOut() ? true : null,
                "maxChunkSizeBytes",
                rule.rangeMegabytes() > 0 ? map.balancing().rangeBytesOf(collection.namespace()) : null);
    }

    private Stream<Doc> chunks(ShardedCollection collection) {
        UUID uuid = uuidOf(collection);
        return IntStream.range(0, collection.ranges().count()).mapToObj(index -> {
            Range range = collection.ranges().get(index);
            return Doc.of(
                    "_id", collection.namespace() + "-" + index,
                    "ns", collection.namespace().toString(),
                    "uuid", uuid,
                    "min", range.min(),
                    "max", range.max(),
                    "shard", range.shard(),
                    "lastmod", new BsonTimestamp(1, index));
        });
    }

    /** Scripts join chunks to collections by this. Each shard has a UUID of its own for the collection, so none is used. */
    private UUID uuidOf(ShardedCollection collection) {
        return UUID.nameUUIDFromBytes(
                (map.id() + " " + collection.shardedAt() + " " + collection.namespace()).getBytes(UTF_8));
    }
}
