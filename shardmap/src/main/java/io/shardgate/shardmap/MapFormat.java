package io.shardgate.shardmap;

import io.shardgate.bson.Doc;
import java.util.Comparator;
import java.util.EnumSet;
import java.util.List;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.Function;
import java.util.stream.Collectors;
import org.bson.BsonDocument;
import org.bson.BsonTimestamp;
import org.bson.BsonType;
import org.bson.codecs.BsonDocumentCodec;
import org.bson.codecs.DecoderContext;
import org.bson.json.JsonMode;
import org.bson.json.JsonReader;
import org.bson.json.JsonWriterSettings;

/** The stored form of the map: canonical extended JSON, which keeps every bound's type. */
public final class MapFormat {
    /** Raise this for any change that an older router would misread, and keep reading the old form. */
    public static final int VERSION = 4;

    private static final Set<Change.Kind> KINDS_OF_FORMAT_1 =
            EnumSet.range(Change.Kind.ADD_SHARD, Change.Kind.DROP_DATABASE);

    private static final JsonWriterSettings CANONICAL = JsonWriterSettings.builder()
            .outputMode(JsonMode.EXTENDED)
            .indent(true)
            .newLineCharacters("\n")
            .build();

    private MapFormat() {}

    public static String encode(ShardMap map) {
        int format = formatFor(map);
        List<String> views =
                map.views().stream().map(Namespace::toString).sorted().toList();
        List<Doc> guards = map.guards().stream()
                .sorted(Comparator.comparing(
                                (ShardMap.Guard guard) -> guard.namespace().toString())
                        .thenComparing(ShardMap.Guard::shard))
                .map(guard -> Doc.of("namespace", guard.namespace().toString(), "shard", guard.shard()))
                .toList();
        Doc stored = Doc.of(
                "format",
                format,
                "id",
                map.id(),
                "version",
                map.version(),
                "shards",
                map.shards().stream().map(MapFormat::shard).toList(),
                "databases",
                new TreeMap<>(map.homes())
                        .entrySet().stream()
                                .map(home -> Doc.of("name", home.getKey(), "home", home.getValue()))
                                .toList(),
                "collections",
                map.collectionsIn(Scope.CLUSTER).stream()
                        .map(MapFormat::collection)
                        .toList(),
                "formerKeys",
                map.formerKeys().stream().map(MapFormat::period).toList(),
                "changes",
                map.changes().stream().map(MapFormat::change).toList(),
                "views",
                format == 1 ? null : views,
                "guards",
                format < 3 ? null : guards,
                "moves",
                format < 4
                        ? null
                        : map.moves().all().stream().map(MoveFormat::encode).toList(),
                "balancing",
                format < 4 ? null : map.balancing().encode(),
                "departures",
                format < 4 ? null : map.departures().encode());
        return stored.toBson().toJson(CANONICAL) + "\n";
    }

    /** The oldest format that can hold the map, so that older routers refuse only maps that they would misread. */
    private static int formatFor(ShardMap map) {
        if (!map.moves().equals(Moves.NONE)
                || !map.balancing().equals(Balancing.DEFAULT)
                || !map.departures().equals(Departures.NONE)
                || map.changes().stream().anyMatch(change -> change.kind().compareTo(Change.Kind.SWITCH_RANGE) >= 0)) {
            return 4;
        }
        if (!map.guards().isEmpty()) {
            return 3;
        }
        boolean plain = map.changes().stream()
                .allMatch(change -> KINDS_OF_FORMAT_1.contains(change.kind())
                        && change.details().isEmpty());
        return plain && map.views().isEmpty() ? 1 : 2;
    }

    /** Whether a bound survives storage unchanged. A few do not, such as a subdocument with a field named $date. */
    public static boolean canStore(Doc bound) {
        try {
            return Doc.parse(bound.toBson().toJson(CANONICAL)).equals(bound);
        } catch (RuntimeException e) {
            return false;
        }
    }

    /** Throws {@link MapStoreException} on a map that is damaged or in a newer format. */
    public static ShardMap decode(String text) {
        try {
            Doc stored = parseWhole(text);
            long format = stored.require("format").asLong();
            if (format < 1 || format > VERSION) {
                throw new MapStoreException(
                        "the map has format " + format + ", but this router reads formats 1 to " + VERSION);
            }
            return new ShardMap(
                    stored.string("id"),
                    stored.require("version").asLong(),
                    list(stored, "shards", MapFormat::readShard),
                    list(stored, "databases", Function.identity()).stream()
                            .collect(Collectors.toMap(each -> each.string("name"), each -> each.string("home"))),
                    list(stored, "collections", MapFormat::readCollection).stream()
                            .collect(Collectors.toMap(ShardedCollection::namespace, Function.identity())),
                    list(stored, "formerKeys", MapFormat::readPeriod),
                    list(stored, "changes", MapFormat::readChange),
                    format == 1
                            ? Set.of()
                            : Set.copyOf(
                                    stored.require("views").asArray().map(name -> Namespace.parse(name.asString()))),
                    format < 3 ? Set.of() : Set.copyOf(list(stored, "guards", MapFormat::readGuard)),
                    format < 4 ? Moves.NONE : new Moves(list(stored, "moves", MoveFormat::decode)),
                    format < 4
                            ? Balancing.DEFAULT
                            : Balancing.decode(stored.require("balancing").asDoc()),
                    format < 4
                            ? Departures.NONE
                            : Departures.decode(stored.require("departures").asDoc()));
        } catch (MapStoreException e) {
            throw e;
        } catch (RuntimeException | StackOverflowError e) {
            // The message may quote the file, line breaks and all.
            String reason = String.valueOf(e.getMessage()).replaceAll("\\p{Cntrl}", " ");
            throw new MapStoreException("the map is damaged: " + reason, e);
        }
    }

    private static Doc parseWhole(String text) {
        try (JsonReader reader = new JsonReader(text)) {
            BsonDocument parsed = new BsonDocumentCodec()
                    .decode(reader, DecoderContext.builder().build());
            if (reader.readBsonType() != BsonType.END_OF_DOCUMENT) {
                throw new IllegalArgumentException("text follows its end");
            }
            return Doc.from(parsed);
        }
    }

    private static <T> List<T> list(Doc parent, String name, Function<Doc, T> reader) {
        return parent.require(name).asArray().map(item -> reader.apply(item.asDoc()));
    }

    private static Doc shard(Shard shard) {
        return Doc.of(
                "name",
                shard.name(),
                "uri",
                shard.uri(),
                "addedAt",
                new BsonTimestamp(shard.addedAt()),
                "kind",
                shard.kind() == Shard.Kind.MONGODB ? null : shard.kind().name());
    }

    private static Shard readShard(Doc stored) {
        return new Shard(
                stored.string("name"),
                stored.string("uri"),
                stored.require("addedAt").asTimestamp(),
                Shard.Kind.valueOf(stored.string("kind", Shard.Kind.MONGODB.name())));
    }

    private static Doc collection(ShardedCollection collection) {
        return Doc.of(
                "namespace", collection.namespace().toString(),
                "key", collection.key().toDoc(),
                "unique", collection.unique(),
                "collation", collection.collation(),
                "fullDocumentKey", collection.fullDocumentKey(),
                "shardedAt", new BsonTimestamp(collection.shardedAt()),
                "ranges",
                        collection.ranges().all().stream()
                                .map(range -> Doc.of("min", range.min(), "shard", range.shard()))
                                .toList());
    }

    private static ShardedCollection readCollection(Doc stored) {
        KeyPattern key = KeyPattern.parse(stored.require("key").asDoc());
        return new ShardedCollection(
                Namespace.parse(stored.string("namespace")),
                key,
                stored.require("unique").asBoolean(),
                stored.require("collation").asDoc(),
                stored.require("fullDocumentKey").asBoolean(),
                stored.require("shardedAt").asTimestamp(),
                new Ranges(
                        key,
                        list(stored, "ranges", range -> range.require("min").asDoc()),
                        list(stored, "ranges", range -> range.string("shard"))));
    }

    private static ShardMap.Guard readGuard(Doc stored) {
        return new ShardMap.Guard(Namespace.parse(stored.string("namespace")), stored.string("shard"));
    }

    private static Doc period(KeyPeriod period) {
        return Doc.of(
                "namespace",
                period.namespace().toString(),
                "key",
                period.key().toDoc(),
                "from",
                new BsonTimestamp(period.from()),
                "until",
                new BsonTimestamp(period.until()));
    }

    private static KeyPeriod readPeriod(Doc stored) {
        return new KeyPeriod(
                Namespace.parse(stored.string("namespace")),
                KeyPattern.parse(stored.require("key").asDoc()),
                stored.require("from").asTimestamp(),
                stored.require("until").asTimestamp());
    }

    private static Doc change(Change change) {
        return Doc.of(
                "id", change.id(),
                "kind", change.kind().name(),
                "database", change.scope().database(),
                "collection", change.scope().collection(),
                "router", change.router(),
                "details", change.details().isEmpty() ? null : change.details());
    }

    private static Change readChange(Doc stored) {
        Scope scope = new Scope(
                stored.has("database") ? stored.string("database") : null,
                stored.has("collection") ? stored.string("collection") : null);
        return new Change(
                stored.string("id"),
                Change.Kind.valueOf(stored.string("kind")),
                scope,
                stored.string("router"),
                stored.doc("details"));
    }
}
