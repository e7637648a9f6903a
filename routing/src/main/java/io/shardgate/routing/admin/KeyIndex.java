package io.shardgate.routing.admin;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Range;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/** An index that begins with a shard key, and so can be scanned by range of keys. */
public record KeyIndex(Namespace namespace, KeyPattern key, Doc spec, Element collectionId) {
    /** Prefers the index on exactly the key, and of two such the unique one. */
    static Optional<KeyIndex> find(Definition definition, KeyPattern key) {
        return definition.indexes().stream()
                .filter(index -> isUsable(index, key))
                .min(Comparator.<Doc, Integer>comparing(
                                index -> index.doc("key").elements().size())
                        .thenComparing(index -> !index.flag("unique")))
                .map(index -> new KeyIndex(definition.namespace(), key, index, definition.id()));
    }

    static void create(
            Cluster cluster, String shard, Namespace namespace, KeyPattern key, boolean unique, List<Doc> existing) {
        String name = key.fields().stream()
                .map(field -> field.path() + (field.hashed() ? "_hashed" : "_1"))
                .collect(Collectors.joining("_"));
        // A sparse, partial or collated index on the same fields has the usual name too.
        boolean taken = existing.stream().anyMatch(index -> index.string("name").equals(name));
        Doc spec = Doc.of(
                "key",
                key.toDoc(),
                "name",
                taken ? name + "_shardKey" : name,
                "unique",
                unique ? true : null,
                "collation",
                Definition.SIMPLE_COLLATION);
        cluster.run(shard, Definition.ddl(namespace, "createIndexes", Doc.of("indexes", List.of(spec))));
    }

    /** The key's index on a shard. */
    public static KeyIndex of(Cluster cluster, String shard, Namespace namespace, KeyPattern key) {
        Dialect.of(cluster.maps().current(), shard).require(shard, Dialect.Feature.RANGE_SCANS);
        return Definition.read(cluster, shard, namespace)
                .flatMap(definition -> find(definition, key))
                .orElseThrow(() -> ErrorCode.INDEX_NOT_FOUND.error(
                        namespace + " has no index on its shard key " + key + "; create one first"));
    }

    /** Whether each shard can enforce the index alone: documents that clash in it have the same shard key. */
    static boolean isEnforceable(Doc index, KeyPattern key, Doc defaultCollation) {
        List<String> fields = index.doc("key").map(Element::name);
        List<String> keyFields =
                key.fields().stream().map(KeyPattern.Field::path).toList();
        Doc collation = index.has("collation") ? index.doc("collation") : defaultCollation;
        boolean simple = collation.string("locale", "simple").equals("simple");
        return (!index.flag("unique") && !index.flag("prepareUnique"))
                || fields.indexOf("_id") == 0
                || (simple && Collections.indexOfSubList(fields, keyFields) == 0);
    }

    private static boolean isUsable(Doc index, KeyPattern key) {
        List<Element> fields = index.doc("key").elements();
        List<Element> wanted = key.toDoc().elements();
        return !index.flag("sparse")
                && !index.flag("hidden")
                && !index.has("partialFilterExpression")
                && !index.has("collation")
                && fields.size() >= wanted.size()
                && IntStream.range(0, fields.size())
                        .allMatch(i -> i < wanted.size()
                                ? fields.get(i).isNamed(wanted.get(i).name())
                                        && BsonOrder.compare(fields.get(i), wanted.get(i)) == 0
                                : fields.get(i).isNumber());
    }

    boolean isUniqueOnKey() {
        return (spec.flag("unique") || spec.string("name").equals("_id_"))
                && spec.doc("key").elements().size() == key.fields().size();
    }

    /** Whether any document has had an array in it, which the index remembers. */
    boolean isMultikey(Cluster cluster, String shard) {
        Doc explain = Doc.of(
                "explain",
                Doc.of("find", namespace.collection(), "hint", spec.string("name")),
                "verbosity",
                "queryPlanner");
        return saysMultikey(cluster.run(shard, Command.of(namespace.database(), explain))
                .doc("queryPlanner")
                .doc("winningPlan"));
    }

    private static boolean saysMultikey(Doc plan) {
        return plan.flag("isMultiKey")
                || plan.elements().stream().anyMatch(field -> field.isDoc() && saysMultikey(field.asDoc()));
    }

    /** The key of the document at a place in the range, counted from 0; empty if the range has fewer. */
    public Optional<Doc> keyAt(Cluster cluster, Range range, long place) {
        return Async.await(cluster.background()
                        .first(range.shard(), keysOf(scansOf(range).get(0)).with("skip", place)))
                .map(entry -> entry.only(
                        key.fields().stream().map(KeyPattern.Field::path).toArray(String[]::new)));
    }

    public boolean isEmpty(Cluster cluster, Range range) {
        return scansOf(range).stream()
                .allMatch(scan -> Async.await(cluster.background().first(range.shard(), keysOf(scan)))
                        .isEmpty());
    }

    /**
     * The fields of the finds that cover a range between them. Even without an upper bound, mongod ends a scan just short of the
     * highest entry that an index can have, so that is asked for apart.
     */
    public List<Doc> scansOf(Range range) {
        Doc shared = Doc.of("hint", spec.string("name"), "collation", Definition.SIMPLE_COLLATION);
        Doc between =
                shared.plus(Doc.of("min", extend(range.min()), "max", isLast(range) ? null : extend(range.max())));
        return hasHighestKey(range) ? List.of(between, shared.with("filter", key.max())) : List.of(between);
    }

    /** Whether a document in the range can have the highest key, which no hash reaches. */
    public boolean hasHighestKey(Range range) {
        return isLast(range) && !key.isHashed();
    }

    private Command keysOf(Doc scan) {
        return Command.of(
                namespace.database(),
                Doc.of("find", namespace.collection(), "returnKey", true).plus(scan));
    }

    private boolean isLast(Range range) {
        return BsonOrder.compareKeys(range.max(), key.max()) == 0;
    }

    /** The documents in a range, counted on the shard. One with the highest key may be missed. */
    public long count(Cluster cluster, Range range) {
        Doc body = Doc.of(
                "dataSize",
                namespace.toString(),
                "keyPattern",
                spec.doc("key"),
                "min",
                extend(range.min()),
                "max",
                extend(range.max()),
                "estimate",
                true);
        return cluster.run(range.shard(), Command.of(namespace.database(), body))
                .number("numObjects", 0);
    }

    /** The first entry of the index that can have this key. */
    public Doc extend(Doc bound) {
        DocBuilder entry = new DocBuilder().addAll(bound);
        spec.doc("key").elements().stream()
                .skip(key.fields().size())
                .forEach(field -> entry.add(field.name(), field.asDouble() < 0 ? Element.MAX_KEY : Element.MIN_KEY));
        return entry.build();
    }
}
