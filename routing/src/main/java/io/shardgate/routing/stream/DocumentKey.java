package io.shardgate.routing.stream;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.shardmap.KeyHash;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.KeyPeriod;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Scope;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.bson.BsonTimestamp;

/** The expression that puts the shard key into {@code documentKey}, where a plain replica set has only {@code _id}. */
final class DocumentKey {
    private static final Doc IMAGE = Doc.of(
            "$cond",
            List.of(Doc.of("$eq", List.of("$operationType", "insert")), "$fullDocument", "$fullDocumentBeforeChange"));

    /** Names compare by their hash, which the client's collation cannot blur. */
    private static final Doc NAME = Doc.of("$toHashedIndexKey", Doc.of("db", "$ns.db", "coll", "$ns.coll"));

    private DocumentKey() {}

    /** It runs for every event, so it leaves out the tests that the stream's scope and start already settle. */
    static Doc of(List<KeyPeriod> periods, Scope scope, long since) {
        boolean byName = scope.collection() == null;
        List<Doc> branches = periods.stream()
                .map(period -> Doc.of("case", appliesTo(period, byName, since), "then", keyOf(period.key())))
                .toList();
        Doc choice = Doc.of("$switch", Doc.of("branches", branches, "default", "$documentKey"));
        Doc vars = Doc.of("image", IMAGE, "name", byName ? NAME : null);
        return Doc.of("$let", Doc.of("vars", vars, "in", choice));
    }

    /** The expression that tells whether an event is of that collection. */
    static Doc isAbout(Namespace namespace) {
        return Doc.of("$eq", List.of(NAME, hashOf(namespace)));
    }

    private static long hashOf(Namespace namespace) {
        return KeyHash.of(Element.of(Doc.of("db", namespace.database(), "coll", namespace.collection())));
    }

    private static Doc appliesTo(KeyPeriod period, boolean byName, long since) {
        Namespace namespace = period.namespace();
        List<Object> tests = new ArrayList<>();
        if (byName) {
            tests.add(Doc.of("$eq", List.of("$$name", hashOf(namespace))));
        }
        if (ClusterClock.isBefore(since, period.from())) {
            tests.add(Doc.of("$gte", List.of("$clusterTime", new BsonTimestamp(period.from()))));
        }
        if (period.until() != KeyPeriod.OPEN) {
            tests.add(Doc.of("$lte", List.of("$clusterTime", new BsonTimestamp(period.until()))));
        }
        // DDL events have no image, and a pre-image may have expired.
        tests.add("$$image");
        return Doc.of("$and", tests);
    }

    /** The key's fields that the document has, under their dotted names, and then {@code _id}. */
    private static Doc keyOf(KeyPattern key) {
        List<String> paths = Stream.concat(key.fields().stream().map(KeyPattern.Field::path), Stream.of("_id"))
                .distinct()
                .toList();
        if (paths.stream().noneMatch(path -> path.contains("."))) {
            DocBuilder fields = new DocBuilder();
            paths.forEach(path -> fields.add(path, "$$image." + path));
            return fields.build();
        }
        // An object expression cannot have a dotted name.
        List<Doc> pairs = paths.stream()
                .map(path -> Doc.of("k", path, "v", "$$image." + path))
                .toList();
        Doc present = Doc.of("$ne", List.of(Doc.of("$type", "$$this.v"), "missing"));
        return Doc.of("$arrayToObject", Doc.of("$filter", Doc.of("input", pairs, "cond", present)));
    }
}
