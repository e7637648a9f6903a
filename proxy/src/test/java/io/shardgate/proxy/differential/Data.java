package io.shardgate.proxy.differential;

import io.shardgate.bson.Element;
import io.shardgate.proxy.Json;
import java.util.List;
import java.util.stream.IntStream;
import org.bson.BsonDocument;

/**
 * Seeded documents, and filters and sorts for them, as JSON. Any field but {@code _id} and {@code id} may be missing.
 *
 * <ul>
 *   <li>{@code id} is a unique int, which pipelines keep unique so that a sort can always be made total
 *   <li>{@code a} and {@code b.x} may be in the key, so they hold anything but arrays; {@code v} holds anything
 *   <li>{@code g} and {@code s} have few values, some of them equal in different forms
 *   <li>{@code n} and {@code d} hold binary and decimal numbers whose sums need no rounding
 * </ul>
 */
public final class Data {
    private static final List<Element> COMMON = Cases.list("null, 1, 1.0, NumberLong(2), 'a', 'A', 'b', 'B', {x: 'a'}");

    private final Cases cases;
    private final boolean collated;

    /** With collations there are no symbols: mongod refuses to sort them under one, and compares them inconsistently. */
    Data(Cases cases, boolean collated) {
        this.cases = cases;
        this.collated = collated;
    }

    public List<BsonDocument> documents(int count) {
        return IntStream.range(0, count).mapToObj(id -> Json.doc(document(id))).toList();
    }

    public String document(int id) {
        return "{_id: " + id + ", id: " + id
                + field("a", scalar())
                + field("b", cases.oneIn(4) ? Cases.json(cases.pick(COMMON)) : "{x: " + scalar() + "}")
                + field("v", value(2))
                + field("g", cases.oneOf("0", "1", "1.0", "NumberLong(1)", "2", "null", "'x'", "'X'"))
                + field("s", cases.oneOf("'tea'", "'Tea'", "'téa'", "'milk'", "'10'", "'9'", "'09'", "''", "'$s'"))
                + field("n", number())
                + field("d", cases.oneOf("NumberDecimal('1.10')", "NumberDecimal('-7')", "NumberDecimal('0.1')", "3"))
                + field("list", cases.oneOf("[]", "null", "4", "[1]", "[3, 1, 3]", "[2, null]", "[[1], 5]"))
                + field("o", cases.oneOf("{}", "null", "{p: 1}", "{q: " + id + ", p: null}", "{r: [" + id + "]}"))
                + "}";
    }

    private String field(String name, String value) {
        return cases.oneIn(8) ? "" : ", " + name + ": " + value;
    }

    private String number() {
        return cases.oneIn(3)
                ? cases.oneOf("2147483647", "-2147483647", "NumberLong(7)", "0.5", "-2.25", "3.0", "null", "'3'", "[1]")
                : String.valueOf(cases.below(9) - 2);
    }

    /** Anything that a key field may hold. */
    public String scalar() {
        return commonOr(Cases.STORED);
    }

    /** Anything that a filter may compare with. */
    public String operand() {
        return commonOr(Cases.OPERANDS);
    }

    private String commonOr(List<Element> pool) {
        String value = Cases.json(cases.pick(cases.oneIn(2) ? COMMON : pool));
        return collated && value.contains("$symbol") ? commonOr(pool) : value;
    }

    public String value(int depth) {
        return switch (cases.below(depth == 0 ? 1 : 8)) {
            case 1, 2 -> cases.some(3, () -> value(depth - 1)).toString();
            case 3 -> "{x: " + value(depth - 1) + "}";
            case 4 -> cases.oneOf("[]", "null", "[null]", "[[]]", "[{x: 2}, {y: 1}]");
            default -> scalar();
        };
    }

    /** It may use the variable {@code v}. */
    public String filter() {
        return switch (cases.below(12)) {
            case 0, 1, 2 -> Cases.json(Element.of(cases.filter(cases.below(3))));
            case 3 -> "{a: %s}".formatted(operand());
            case 4 -> "{a: {$in: %s}, 'b.x': {$ne: %s}}".formatted(cases.some(6, this::operand), operand());
            case 5 -> "{%s: {%s: %s}}".formatted(path(), cases.oneOf("$gte", "$lt", "$ne"), operand());
            case 6 -> "{%s: {$type: %s}}".formatted(path(), cases.oneOf("'number'", "'string'", "['null', 'array']"));
            case 7 -> "{v: %s}".formatted(cases.oneOf("{$size: 2}", "{$elemMatch: {$gte: 1}}", "{$all: ['a']}", "[]"));
            case 8 -> "{$or: [%s, %s]}".formatted(filter(), filter());
            case 9 -> "{$nor: [%s]}".formatted(filter());
            case 10 -> "{id: {$mod: [%d, 0]}}".formatted(1 + cases.below(3));
            default -> "{$expr: {$lte: ['$%s', '$$v']}}".formatted(cases.oneOf("a", "v", "s"));
        };
    }

    /** Quoted. */
    String path() {
        return "'" + cases.oneOf("a", "a", "b", "b.x", "v", "v", "v.x", "g", "s", "n", "list") + "'";
    }

    /** A total order. Only one of its fields can be an array, as mongod refuses to sort by two. */
    public String sort() {
        return "{" + cases.oneOf("", "", "", "d: -1, ")
                + (cases.oneIn(6) ? "" : (cases.oneIn(12) ? "'v.0'" : path()) + cases.oneOf(": 1, ", ": -1, "))
                + cases.oneOf("id: 1}", "id: -1}");
    }

    /** A command's further fields: a collation or none. */
    public String collation() {
        return !collated || cases.oneIn(2)
                ? ""
                : ", collation: "
                        + cases.oneOf(
                                "{locale: 'simple'}",
                                "{locale: 'en', strength: 1}",
                                "{locale: 'en', strength: 2}",
                                "{locale: 'en', numericOrdering: true}",
                                "{locale: 'fr', caseFirst: 'upper', backwards: true}");
    }

    /** A command's further fields: the variable {@code v}. */
    public String let() {
        return ", let: {v: {$literal: %s}}".formatted(cases.oneIn(8) ? "'$a'" : operand());
    }
}
