package io.shardgate.proxy.differential;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import java.math.BigDecimal;
import java.math.MathContext;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.bson.BsonDecimal128;
import org.bson.BsonValue;
import org.bson.json.JsonMode;
import org.bson.json.JsonWriterSettings;
import org.bson.types.Decimal128;

/** Seeded values, filters and updates. They come from small pools, so that they often meet. */
public final class Cases {
    /** Regular expressions whose literal prefix is easy to overrate. */
    static final List<Element> PATTERNS = list("""
            /^a/, /^ab/, /^ab?/, /^ab*/, /^ab{0}/, /^ab+/, /^a|b/, /^a/i, /^b/m, /b/, /^a(b)?/, /^ab(?#c)?/, /^ab\\E?/,
            /^a\\Q\\E*/, /^a\\./, /^a\\.?/, /^a./, /^\\w/, /^é/, /^é?/, /^a b/x, /^a$/
            """);

    /** What a filter may compare with: all but arrays, regular expressions and undefined. */
    public static final List<Element> OPERANDS = list("""
            MinKey, MaxKey, null, NaN, NumberDecimal('NaN'), -Infinity, NumberDecimal('-Infinity'), Infinity,
            NumberDecimal('Infinity'), -1, 0, -0.0, NumberDecimal('-0'), 0.1, NumberDecimal('0.1'),
            NumberDecimal('0.1000000000000000055511151231257827'), 1, 1.0, NumberLong(1), 1.5, NumberDecimal('1.5'), 2,
            NumberLong('9223372036854775807'), 9223372036854775808.0, NumberDecimal('9223372036854775808'),
            NumberDecimal('-1E+400'), '', 'a', 'A', {$symbol: 'a'}, {$symbol: 'B'}, 'ab', 'a.', 'a\\u0000', 'a\\nb', 'b',
            'B', 'é', 'e', '10', '9', '\\uffff', '\\ud83d\\ude00', {}, {x: 1}, {x: 1.0}, {x: 1.5}, {x: NumberDecimal('1.5')},
            {x: 'a'}, {x: 'A'}, {x: ['b']}, {x: null}, {y: 0}, {x: 1, y: 2}, {$ref: 'c', $id: 1}, BinData(0, ''),
            BinData(0, '/w=='), BinData(128, 'AA=='), BinData(0, 'AAA='), ObjectId('000000000000000000000000'),
            ObjectId('ff0000000000000000000000'), false, true, {$date: -1}, {$date: 1}, Timestamp(1, 2),
            {$timestamp: {t: 2147483648, i: 0}}, DBPointer('z', '000000000000000000000001'),
            DBPointer('aa', '000000000000000000000000'), {$code: 'aa'}, {$code: 'b'},
            {$code: 'b', $scope: {x: 1.5}}, {$code: 'b', $scope: {x: NumberDecimal('1.5')}}, {$code: 'aa', $scope: {}}
            """);

    /** What a key field may hold. */
    public static final List<Element> STORED = Stream.of(OPERANDS, PATTERNS.subList(0, 8), List.of(Element.UNDEFINED))
            .flatMap(List::stream)
            .toList();

    private static final List<Element> COLLATIONS =
            list("{}, {}, {locale: 'en', strength: 1}, {locale: 'en', numericOrdering: true}");
    private static final List<String> COMPARISONS = List.of("$eq", "$lt", "$lte", "$gt", "$gte", "$ne");
    private static final JsonWriterSettings EXACT =
            JsonWriterSettings.builder().outputMode(JsonMode.EXTENDED).build();

    private final Random random;

    public Cases(long seed) {
        this.random = new Random(seed);
    }

    public static List<Element> list(String json) {
        return Doc.parse("{v: [" + json + "]}").require("v").asArray().elements();
    }

    public <T> T pick(List<T> choices) {
        return choices.get(random.nextInt(choices.size()));
    }

    public String oneOf(String... choices) {
        return pick(List.of(choices));
    }

    public boolean oneIn(int count) {
        return below(count) == 0;
    }

    /** The value as extended JSON, which keeps its type. */
    public static String json(Element value) {
        String wrapped = Doc.of("v", value).toBson().toJson(EXACT);
        return wrapped.substring(wrapped.indexOf(':') + 2, wrapped.length() - 1);
    }

    public static String json(BsonValue value) {
        return json(Element.of(value));
    }

    public int below(int bound) {
        return random.nextInt(bound);
    }

    public <T> List<T> some(int most, Supplier<T> item) {
        return Stream.generate(item).limit(1 + below(most)).toList();
    }

    public Doc collation() {
        return pick(COLLATIONS).asDoc();
    }

    /** Any value but an array, with numbers of every size and nested documents. */
    public Element value() {
        double number = Math.scalb(random.nextDouble() - 0.5, below(140) - 10);
        return switch (below(8)) {
            case 0 -> Element.of(number);
            case 1 -> Element.of(random.nextLong() >> below(64));
            case 2 -> decimal(new BigDecimal(number, MathContext.DECIMAL128));
            case 3 -> decimal(BigDecimal.valueOf(below(200) - 100, 1));
            case 4 -> Element.of(Doc.of(pick(List.of("x", "y", "é")), value()));
            case 5 -> Element.of(Doc.of("x", some(2, this::value)));
            default -> pick(STORED);
        };
    }

    private static Element decimal(BigDecimal value) {
        return Element.of(new BsonDecimal128(new Decimal128(value)));
    }

    /** A filter on {@code a}, {@code b} and {@code b.x}, which may use the variable {@code v}. */
    public Doc filter(int depth) {
        Map<String, Object> clauses = new LinkedHashMap<>();
        for (int count = 1 + below(2); count > 0; count--) {
            switch (below(depth > 0 ? 7 : 5)) {
                case 0 -> clauses.put("$expr", expression(1));
                case 5, 6 -> clauses.put(pick(List.of("$and", "$or", "$or", "$nor")), some(3, () -> filter(depth - 1)));
                default -> clauses.put(path(), below(3) == 0 ? literal() : operators(2));
            }
        }
        return toDoc(clauses);
    }

    private String path() {
        return pick(List.of("a", "a", "a", "b", "b.x"));
    }

    private Element literal() {
        return switch (below(8)) {
            case 0, 1 -> pick(PATTERNS);
            case 2 -> Element.NULL;
            default -> pick(OPERANDS);
        };
    }

    private Doc operators(int depth) {
        Map<String, Object> operators = new LinkedHashMap<>();
        for (int count = 1 + below(4) / 3; count > 0; count--) {
            switch (below(depth > 0 ? 10 : 8)) {
                case 0, 1 -> operators.put(pick(List.of("$in", "$in", "$nin")), some(4, this::literal));
                case 2 -> operators.put("$exists", random.nextBoolean());
                case 3 -> operators.put("$regex", pick(PATTERNS));
                case 8, 9 -> operators.put("$not", operators(depth - 1));
                default -> operators.put(pick(COMPARISONS), pick(OPERANDS));
            }
        }
        return toDoc(operators);
    }

    private Doc expression(int depth) {
        if (depth > 0 && below(4) == 0) {
            return Doc.of(pick(List.of("$and", "$or")), some(2, () -> expression(depth - 1)));
        }
        Object constant = below(4) == 0 ? "$$v" : Doc.of("$literal", literal());
        String field = "$" + path();
        return Doc.of(pick(COMPARISONS), random.nextBoolean() ? List.of(field, constant) : List.of(constant, field));
    }

    /** Operators, a replacement or a pipeline that writes some of these paths and values. */
    public Element update(List<String> paths, List<Element> values) {
        return Element.of(
                switch (below(6)) {
                    case 0, 1 -> document(values);
                    case 2 ->
                        some(2, () -> switch (below(4)) {
                            case 0 -> Doc.of("$unset", pick(paths));
                            case 1 -> Doc.of("$replaceWith", Doc.of("$literal", document(values)));
                            default -> Doc.of("$set", Doc.of(pick(paths), Doc.of("$literal", pick(values))));
                        });
                    default -> {
                        String path = pick(paths);
                        yield switch (below(6)) {
                            case 0 -> Doc.of("$rename", Doc.of(path, pick(paths)));
                            case 1 ->
                                Doc.of(pick(List.of("$unset", "$inc", "$push", "$max", "$addToSet")), Doc.of(path, 1));
                            case 2 -> Doc.of(pick(List.of("$setOnInsert", "$unset")), Doc.of(path, pick(values)));
                            default -> Doc.of("$set", Doc.of(path, pick(values)));
                        };
                    }
                });
    }

    /** A document in which each of {@code _id}, {@code a} and {@code b} has one of these values or is missing. */
    public Doc document(List<Element> values) {
        return Doc.of(
                "_id", below(4) == 0 ? pick(values) : null,
                "a", below(4) > 0 ? pick(values) : null,
                "b", below(4) > 0 ? pick(values) : null);
    }

    private static Doc toDoc(Map<String, Object> fields) {
        DocBuilder builder = new DocBuilder();
        fields.forEach(builder::add);
        return builder.build();
    }
}
