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
import io.shardgate.shardmap.ShardedCollection;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/** An index that begins with a shard key, and so can be scanned by range of keys. */
record KeyIndex(Namespace namespace, KeyPattern key, Doc spec) {
    /** Prefers the index on exactly the key, and of two such the unique one. */
    static Optional<KeyIndex> find(Definition definition, KeyPattern key) {
        return definition.indexes().stream()
                .filter(index -> isUsable(index, key))
                .min(Comparator.<Doc, Integer>comparing(
                                index -> index.doc("key").elements().size())
                        .thenComparing(index -> !index.flag("unique")))
                .map(index -> new KeyIndex(definition.namespace(), key, index));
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
    static KeyIndex of(Cluster cluster, String shard, ShardedCollection collection) {
        Dialect.of(cluster.maps().current(), shard).require(shard, Dialect.Feature.RANGE_SCANS);
        return Definition.read(cluster, shard, collection.namespace())
                .flatMap(definition -> find(definition, collection.key()))
                .orElseThrow(() -> ErrorCode.INDEX_NOT_FOUND.error(collection.namespace()
                        + " has no index on its shard key " + collection.key() + "; create one first"));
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
    Optional<Doc> keyAt(Cluster cluster, Range range, long place) {
        return Async.await(cluster.background().first(range.shard(), scan(range).with("skip", place)))
                .map(entry -> entry.only(
                        key.fields().stream().map(KeyPattern.Field::path).toArray(String[]::new)));
    }

    boolean isEmpty(Cluster cluster, Range range) {
        return keyAt(cluster, range, 0).isEmpty() && !(isLast(range) && holdsHighestKey(cluster, range.shard()));
    }

    /** Even without an upper bound, mongod ends a scan just short of the highest entry that an index can have. */
    private boolean holdsHighestKey(Cluster cluster, String shard) {
        if (key.isHashed()) {
            return false;
        }
        Doc find = Doc.of(
                "find",
                namespace.collection(),
                "filter",
                key.max(),
                "hint",
                spec.string("name"),
                "returnKey",
                true,
                "collation",
                Definition.SIMPLE_COLLATION);
        return Async.await(cluster.background().first(shard, Command.of(namespace.database(), find)))
                .isPresent();
    }

    private boolean isLast(Range range) {
        return BsonOrder.compareKeys(range.max(), key.max()) == 0;
    }

    long count(Cluster cluster, Range range) {
        AtomicLong count = new AtomicLong();
        Async.await(cluster.background().forEach(range.shard(), scan(range), entry -> count.incrementAndGet()));
        return count.get();
    }

    /** The highest key belongs to the last range, so that one has no upper bound. */
    private Command scan(Range range) {
        return Command.of(
                namespace.database(),
                Doc.of(
                        "find",
                        namespace.collection(),
                        "hint",
                        spec.string("name"),
                        "min",
                        extend(range.min()),
                        "max",
                        isLast(range) ? null : extend(range.max()),
                        "returnKey",
                        true,
                        "collation",
                        Definition.SIMPLE_COLLATION));
    }

    /** The first entry of the index that can have this key. */
    private Doc extend(Doc bound) {
        DocBuilder entry = new DocBuilder().addAll(bound);
        spec.doc("key").elements().stream()
                .skip(key.fields().size())
                .forEach(field -> entry.add(field.name(), field.asDouble() < 0 ? Element.MAX_KEY : Element.MIN_KEY));
        return entry.build();
    }
}
