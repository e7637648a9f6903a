package io.shardgate.routing.stream;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.shardmap.KeyHash;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.KeyPeriod;
import io.shardgate.shardmap.Namespace;
import java.util.List;
import java.util.stream.Stream;
import org.bson.BsonTimestamp;

/** The stage that puts the shard key into {@code documentKey}, where a plain replica set has only {@code _id}. */
final class DocumentKeyStage {
    private static final Doc IMAGE = Doc.of(
            "$cond",
            List.of(Doc.of("$eq", List.of("$operationType", "insert")), "$fullDocument", "$fullDocumentBeforeChange"));

    private DocumentKeyStage() {}

    static Doc of(List<KeyPeriod> periods) {
        List<Doc> branches = periods.stream()
                .map(period -> Doc.of("case", appliesTo(period), "then", keyOf(period.key())))
                .toList();
        Doc choice = Doc.of("$switch", Doc.of("branches", branches, "default", "$documentKey"));
        Doc vars =
                Doc.of("image", IMAGE, "name", Doc.of("$toHashedIndexKey", Doc.of("db", "$ns.db", "coll", "$ns.coll")));
        return Doc.of("$set", Doc.of("documentKey", Doc.of("$let", Doc.of("vars", vars, "in", choice))));
    }

    /** Names compare by their hash, which the client's collation cannot blur. */
    private static Doc appliesTo(KeyPeriod period) {
        Namespace namespace = period.namespace();
        long name = KeyHash.of(Element.of(Doc.of("db", namespace.database(), "coll", namespace.collection())));
        return Doc.of(
                "$and",
                List.of(
                        Doc.of("$eq", List.of("$$name", name)),
                        Doc.of("$gte", List.of("$clusterTime", new BsonTimestamp(period.from()))),
                        Doc.of("$lte", List.of("$clusterTime", new BsonTimestamp(period.until()))),
                        Doc.of("$eq", List.of(Doc.of("$type", "$$image"), "object"))));
    }

    /** The key's fields that the document has, under their dotted names, and then {@code _id}. */
    private static Doc keyOf(KeyPattern key) {
        List<Doc> pairs = Stream.concat(key.fields().stream().map(KeyPattern.Field::path), Stream.of("_id"))
                .distinct()
                .map(path -> Doc.of("k", path, "v", "$$image." + path))
                .toList();
        Doc present = Doc.of("$ne", List.of(Doc.of("$type", "$$this.v"), "missing"));
        return Doc.of("$arrayToObject", Doc.of("$filter", Doc.of("input", pairs, "cond", present)));
    }
}
