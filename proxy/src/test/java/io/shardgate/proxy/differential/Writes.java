package io.shardgate.proxy.differential;

import java.util.List;
import org.bson.BsonDocument;
import org.bson.BsonNull;
import org.bson.BsonValue;

/**
 * Seeded writes, as JSON, whose outcome is defined: a single write names its document or sorts, a multi write cannot fail
 * halfway, and a new document has a new {@code _id}, as that is unique only per shard.
 */
public final class Writes {
    private static final List<String> PATHS = List.of("a", "a", "b", "b.x", "v", "v.x", "n", "list");

    private final Cases cases;
    private final Data data;
    private final String collection;
    private int nextId = 100;

    public Writes(Cases cases, Data data, String collection) {
        this.cases = cases;
        this.data = data;
        this.collection = collection;
    }

    /** A write that is likely to meet some of the stored documents. */
    public String next(List<BsonDocument> stored, boolean retryable) {
        BsonDocument aim = stored.isEmpty() ? new BsonDocument() : cases.pick(stored);
        String filter = cases.oneIn(2) ? keyOf(aim) : "$and: [" + data.filter() + "]";
        String one = cases.oneOf("", filter + ", ", keyOf(aim) + ", ") + "_id: " + json(aim.get("_id"));
        String fresh = cases.oneOf("", "a: " + data.operand() + ", ", keyOf(aim) + ", ") + "_id: " + nextId++;
        // mongod answers a retry with the whole document.
        String fields = retryable ? "{}" : cases.oneOf("{}", "{a: 0}", "{_id: 0, v: 1}");
        String first = "query: {%s}, sort: %s, fields: %s"
                .formatted(filter, data.sort().replace("id:", "_id:"), fields);
        return switch (cases.below(retryable ? 8 : 11)) {
            case 0, 1 -> statement("update", "q: {%s}, u: %s".formatted(one, update()));
            case 2 -> statement("update", "q: {%s}, u: %s, upsert: true".formatted(fresh, update()));
            case 3, 4 -> findAndModify("%s, update: %s, new: %s".formatted(first, update(), cases.oneIn(2)));
            case 5 ->
                findAndModify(
                        cases.oneIn(2)
                                ? first + ", remove: true"
                                : "query: {%s}, update: %s, upsert: true, new: true".formatted(fresh, update()));
            case 6 -> statement("delete", "q: {%s}, limit: 1".formatted(one));
            case 7 ->
                "{insert: '%s', documents: %s, ordered: %s}"
                        .formatted(collection, cases.some(4, () -> data.document(nextId++)), cases.oneIn(2));
            case 8, 9 -> statement("update", "q: {%s}, u: %s, multi: true".formatted(filter, safeUpdate()));
            default -> statement("delete", "q: {%s}, limit: 0".formatted(filter));
        };
    }

    /** Conditions that give every key in full. */
    private String keyOf(BsonDocument document) {
        BsonValue b = document.get("b");
        return "a: {$eq: %s}, 'b.x': {$eq: %s}"
                .formatted(
                        json(document.get("a")),
                        json(b != null && b.isDocument() ? b.asDocument().get("x") : null));
    }

    private static String json(BsonValue value) {
        return Cases.json(value == null ? BsonNull.VALUE : value);
    }

    private String update() {
        return cases.oneIn(3)
                ? safeUpdate()
                : Cases.json(cases.update(PATHS, cases.some(4, () -> cases.pick(Cases.STORED))));
    }

    private String safeUpdate() {
        String field = cases.oneOf("a", "v", "v", "s");
        return cases.oneOf(
                "{$set: {%s: %s}}".formatted(field, data.value(1)),
                "{$set: {b: {x: %s}}}".formatted(data.scalar()),
                "{%s: {%s: %s}}".formatted(cases.oneOf("$min", "$max"), field, data.operand()),
                "{$unset: {%s: 1}}".formatted(field),
                "{$inc: {count: 1}}",
                "[{$set: {%s: %s}}]".formatted(field, cases.oneOf("'$a'", "'$g'", "'$$v'", "{$eq: ['$s', 'TEA']}")));
    }

    private String statement(String name, String fields) {
        return "{%s: '%s', %ss: [{%s%s}]%s}".formatted(name, collection, name, fields, data.collation(), data.let());
    }

    private String findAndModify(String fields) {
        return "{findAndModify: '%s', %s%s%s}".formatted(collection, fields, data.collation(), data.let());
    }
}
