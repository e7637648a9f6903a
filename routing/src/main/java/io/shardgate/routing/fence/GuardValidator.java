package io.shardgate.routing.fence;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.shard.Records;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.Range;
import io.shardgate.shardmap.ShardedCollection;
import java.util.List;
import java.util.stream.IntStream;
import org.bson.BsonType;

/** The validator that admits only the keys which a shard owns. It carries the collection's own rules, to put them back. */
public final class GuardValidator {
    private static final String MARK = "shardgateGuard";
    private static final String[] RULES = {"validator", "validationLevel", "validationAction"};

    /** What collMod leaves a collection with that has no rules. */
    private static final Doc NO_RULES =
            Doc.of("validator", Doc.EMPTY, "validationLevel", "strict", "validationAction", "error");

    private GuardValidator() {}

    /** Matches a change event that puts a guard up or takes it down. */
    public static Doc events() {
        String mark = ".validator.$comment." + MARK;
        Doc exists = Doc.of("$exists", true);
        return Doc.of(
                "$or",
                List.of(
                        Doc.of("operationDescription" + mark, exists),
                        Doc.of("stateBeforeChange.collectionOptions" + mark, exists)));
    }

    /** A collection's options as its users set them. */
    public static Doc hide(Doc options) {
        Doc note = noteIn(options);
        return note.isEmpty() ? options : options.without(RULES).plus(note.doc("rules"));
    }

    static boolean isIn(Doc options) {
        return !noteIn(options).isEmpty();
    }

    /** Whether the collection exists only to keep a late write from creating it. */
    public static boolean isPlaceholder(Doc options) {
        return noteIn(options).flag("placeholder");
    }

    private static Doc noteIn(Doc options) {
        Element comment = options.doc("validator").get("$comment");
        Element note = comment != null && comment.isDoc() ? comment.asDoc().get(MARK) : null;
        return note != null && note.isDoc() ? Records.readable(note.asDoc()) : Doc.EMPTY;
    }

    /** The fields of a collMod that takes the guard down. */
    static Doc lifted(Doc options) {
        Doc rules = hide(options).only(RULES);
        return NO_RULES.without(rules.map(Element::name).toArray(String[]::new)).plus(rules);
    }

    /** The options of a collection that admits nothing. */
    static Doc placeholder() {
        return guard(Doc.EMPTY, false, true);
    }

    /** The fields of a collMod that guards the shard's copy, which has these options now. */
    static Doc guarding(Doc options, ShardedCollection collection, String shard) {
        return guard(hide(options).only(RULES), owned(collection, shard), false);
    }

    private static Doc guard(Doc rules, Object admitted, boolean placeholder) {
        String level = rules.string("validationLevel", "strict");
        boolean enforced = !rules.doc("validator").isEmpty()
                && !level.equals("off")
                && !rules.string("validationAction", "error").equals("warn");
        Doc validator = Doc.of(
                "$comment",
                Doc.of(MARK, Doc.of("format", Records.FORMAT, "placeholder", placeholder, "rules", rules)),
                "$expr",
                admitted,
                "$and",
                enforced ? List.of(rules.doc("validator")) : null);
        return Doc.of(
                "validator", validator, "validationLevel", enforced ? level : "strict", "validationAction", "error");
    }

    /** Keys are compared as arrays, which sort field by field as the map's bounds do. */
    private static Doc owned(ShardedCollection collection, String shard) {
        List<Range> ranges = collection.ranges().all();
        List<Doc> turns = turns(ranges, shard);
        List<KeyPattern.Field> fields = collection.key().fields();
        List<Doc> key = fields.stream()
                .map(field -> {
                    Doc value = Doc.of("$ifNull", List.of("$" + field.path(), Element.NULL));
                    return field.hashed() ? Doc.of("$toHashedIndexKey", value) : value;
                })
                .toList();
        List<Doc> arrays = fields.stream()
                .map(field -> Doc.of("$isArray", "$" + field.path()))
                .toList();
        Doc search = Doc.of(
                "$let",
                Doc.of(
                        "vars",
                        Doc.of("key", key),
                        "in",
                        search(turns, ranges.get(0).shard().equals(shard))));
        return Doc.of("$cond", List.of(Doc.of("$or", arrays), false, search));
    }

    private static List<Doc> turns(List<Range> ranges, String shard) {
        return IntStream.range(1, ranges.size())
                .filter(i -> ranges.get(i).shard().equals(shard)
                        != ranges.get(i - 1).shard().equals(shard))
                .mapToObj(i -> ranges.get(i).min())
                .toList();
    }

    /** A validator compares text under the collection's default collation, but ownership goes by the simple one. */
    static boolean canGuard(ShardedCollection collection, String shard) {
        return collection.collation().isEmpty()
                || turns(collection.ranges().all(), shard).stream().noneMatch(GuardValidator::dependsOnCollation);
    }

    /** A binary search among the bounds at which ownership turns. */
    private static Object search(List<Doc> turns, boolean ownsLowest) {
        if (turns.isEmpty()) {
            return ownsLowest;
        }
        int middle = turns.size() / 2;
        Doc below = Doc.of(
                "$lt", List.of("$$key", Doc.of("$literal", turns.get(middle).elements())));
        return Doc.of(
                "$cond",
                List.of(
                        below,
                        search(turns.subList(0, middle), ownsLowest),
                        search(turns.subList(middle + 1, turns.size()), ownsLowest == (middle % 2 == 1))));
    }

    private static boolean dependsOnCollation(Doc bound) {
        return bound.elements().stream()
                .anyMatch(value -> value.isString()
                        || value.type() == BsonType.SYMBOL
                        || ((value.isDoc() || value.isArray()) && dependsOnCollation(value.children())));
    }
}
