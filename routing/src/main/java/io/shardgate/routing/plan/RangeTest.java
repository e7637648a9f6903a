package io.shardgate.routing.plan;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.CommandException;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.Move;
import java.util.ArrayList;
import java.util.List;

/** The expression that tells whether a document's key is in a move's range, in the map's order whatever the collation. */
public final class RangeTest {
    /** Each character nests a group, and PCRE allows 250. */
    private static final int LONGEST_COLLATED_TEXT = 200;

    private RangeTest() {}

    /**
     * True for a document in the range.
     *
     * @param root the document, such as {@code $$CURRENT}
     * @param collated whether the expression runs under a collation other than the simple one
     */
    public static Doc of(Move move, String root, boolean collated) {
        KeyPattern key = move.key();
        List<Object> tests = new ArrayList<>();
        if (BsonOrder.compareKeys(move.min(), key.min()) != 0) {
            tests.add(Doc.of("$gte", List.of(compare(move.min().elements(), 0, collated), 0)));
        }
        if (BsonOrder.compareKeys(move.max(), key.max()) != 0) {
            tests.add(Doc.of("$lt", List.of(compare(move.max().elements(), 0, collated), 0)));
        }
        DocBuilder values = new DocBuilder();
        for (int i = 0; i < key.fields().size(); i++) {
            KeyPattern.Field field = key.fields().get(i);
            String path = root + "." + field.path();
            // Unlike $ifNull, this keeps undefined apart from null.
            Doc value = cond(isType(path, "missing"), Element.NULL, path);
            values.add("key" + i, field.hashed() ? Doc.of("$toHashedIndexKey", value) : value);
        }
        return Doc.of("$let", Doc.of("vars", values.build(), "in", Doc.of("$and", tests)));
    }

    /** Negative, zero or positive as the key, from that field on, is below, at or above the bound. */
    private static Doc compare(List<Element> bound, int field, boolean collated) {
        Doc own = compare("$$key" + field, bound.get(field), collated);
        return field + 1 == bound.size()
                ? own
                : Doc.of(
                        "$let",
                        Doc.of(
                                "vars",
                                Doc.of("order", own),
                                "in",
                                cond("$$order", "$$order", compare(bound, field + 1, collated))));
    }

    private static Doc compare(String value, Element bound, boolean collated) {
        Doc plain = Doc.of("$cmp", List.of(value, Doc.of("$literal", bound)));
        if (!collated || !Filters.isCollatable(bound)) {
            return plain;
        }
        if (!bound.isString() || bound.asString().length() > LONGEST_COLLATED_TEXT) {
            throw CommandException.unsupported(
                    "a collation across shards while a range moves whose bound is a long text or a subdocument with text",
                    "try again when the move has ended");
        }
        // Only a regular expression compares text without the collation.
        StringBuilder equal = new StringBuilder();
        StringBuilder below = new StringBuilder();
        bound.asString().codePoints().forEach(point -> {
            equal.append("\\x{%x}".formatted(point));
            below.append("(?:\\z|[^\\x{%x}-\\x{10ffff}]|\\x{%x}".formatted(point, point));
        });
        below.append("(?!)")
                .append(")".repeat((int) bound.asString().codePoints().count()));
        return cond(
                isType(value, "string", "symbol"),
                cond(matches(value, below), -1, cond(matches(value, equal + "\\z"), 0, 1)),
                plain);
    }

    private static Doc matches(String value, CharSequence pattern) {
        // The substring makes a string of a symbol.
        return Doc.of(
                "$regexMatch",
                Doc.of("input", Doc.of("$substrBytes", List.of(value, 0, -1)), "regex", "\\A" + pattern));
    }

    private static Doc isType(String value, String... types) {
        return Doc.of("$in", List.of(Doc.of("$type", value), List.of(types)));
    }

    private static Doc cond(Object test, Object then, Object otherwise) {
        return Doc.of("$cond", List.of(test, then, otherwise));
    }
}
