package io.shardgate.routing.plan;

import static net.jqwik.api.Arbitraries.lazyOf;
import static net.jqwik.api.Arbitraries.oneOf;
import static net.jqwik.api.Combinators.combine;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.Range;
import io.shardgate.shardmap.Ranges;
import io.shardgate.shardmap.ShardedCollection;
import java.util.List;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import net.jqwik.api.Arbitraries;
import net.jqwik.api.Arbitrary;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.Provide;
import org.junit.jupiter.api.Test;

class PlannerTest {
    private static final List<Element> OPERANDS =
            Doc.parse("""
            {v: [MinKey, null, NaN, -Infinity, -1, 0, 1, 1.0, 1.5, NumberDecimal('1.5'), 2, Infinity, '', 'a', 'ab', 'b',
                 {x: 1}, {x: 1.5}, {x: NumberDecimal('1.5')}, false, true, {$date: 0}, MaxKey]}
            """).require("v").asArray().elements();
    private static final List<Element> PATTERNS =
            Doc.parse("{a: /^a/, b: /^ab?/, c: /b/, d: /^a|b/}").elements();
    private static final List<Element> STORED = Stream.concat(
                    OPERANDS.stream(), Stream.of(Element.UNDEFINED, PATTERNS.get(0)))
            .toList();

    /** Every pair of values, and every way for a field to be missing. */
    private static final List<Doc> DOCUMENTS =
            fieldsNamed("a").flatMap(a -> fieldsNamed("b").map(a::plus)).toList();

    @Property(seed = "20240611", tries = 1500)
    void noShardThatHoldsAMatchIsLeftOut(
            @ForAll("collections") ShardedCollection collection, @ForAll("filters") Doc filter) {
        Set<String> holders = DOCUMENTS.stream()
                .filter(document -> ReferenceMatcher.matches(filter, document))
                .map(collection::ownerOf)
                .collect(Collectors.toSet());
        assertThat(target(collection, filter).shards())
                .isNotEmpty()
                .isSorted()
                .doesNotHaveDuplicates()
                .containsAll(holders);
    }

    @Property(seed = "20240612", tries = 2000)
    void nonsenseNeverThrows(@ForAll("collections") ShardedCollection collection, @ForAll("nonsense") Doc text) {
        assertThat(Planner.target(collection, text, Doc.EMPTY, text).shards()).isNotEmpty();
        assertThat(Planner.target(collection, text, text, Doc.EMPTY).shards()).isNotEmpty();
        if (KeyEffect.leavesKeyAlone(collection, text, Doc.EMPTY, Element.of(text), true)) {
            assertThat(Planner.hasFullKey(collection.key(), text)).isTrue();
        }
    }

    @Test
    void hugeFiltersAreCappedAndStillNarrow() {
        ShardedCollection collection = Layouts.parse(
                "{key: {a: 1, b: 1}, splits: [{a: 0, b: 0}, {a: 19999, b: 19999}, {a: 30000, b: 0}], owners: 'abcd'}");
        List<Integer> numbers = IntStream.range(0, 20_000).boxed().toList();
        Doc in = Doc.of("$in", numbers);
        Doc pairs =
                Doc.of("$or", numbers.stream().map(n -> Doc.of("a", n, "b", n)).toList());
        List<Doc> exclusions =
                numbers.stream().map(n -> Doc.of("b", Doc.of("$ne", -1 - n))).toList();
        assertThat(List.of(
                        Doc.of("a", in, "b", in),
                        Doc.of("$and", List.of(pairs, pairs, Doc.of("b", in))),
                        Doc.of("a", in, "b", in, "$and", exclusions)))
                .allSatisfy(filter ->
                        assertThat(target(collection, filter).shards()).containsExactly("b", "c"));
    }

    @Provide
    Arbitrary<ShardedCollection> collections() {
        Arbitrary<KeyPattern> keys = Arbitraries.of(
                        "{a: 1}", "{a: 1, b: 1}", "{a: 'hashed'}", "{a: 1, b: 'hashed'}", "{b: 'hashed', a: 1}")
                .map(json -> KeyPattern.parse(Doc.parse(json)));
        return combine(keys, Arbitraries.of(DOCUMENTS).list().ofMinSize(5).ofMaxSize(60))
                .as((key, points) -> {
                    Ranges ranges = Ranges.whole(key, "first");
                    for (Doc point : points) {
                        ranges = ranges.splitAt(key.keyOf(point));
                    }
                    // With an owner for each range, no missing range can hide behind another.
                    List<String> owners = IntStream.range(0, ranges.count())
                            .mapToObj(i -> "s" + i)
                            .toList();
                    return Layouts.of(
                            key,
                            new Ranges(
                                    key, ranges.all().stream().map(Range::min).toList(), owners),
                            Doc.EMPTY);
                });
    }

    @Provide
    Arbitrary<Doc> filters() {
        return filter(2);
    }

    @Provide
    Arbitrary<Doc> nonsense() {
        Arbitrary<String> names = Arbitraries.of(
                "a",
                "b",
                "a.b",
                "",
                "locale",
                "$and",
                "$or",
                "$expr",
                "$eq",
                "$lt",
                "$in",
                "$nin",
                "$ne",
                "$not",
                "$exists",
                "$regex",
                "$options",
                "$literal",
                "$ref",
                "$id",
                "$set",
                "$unset",
                "$rename");
        Arbitrary<Object> value = lazyOf(
                () -> Arbitraries.of(STORED),
                () -> Arbitraries.of("$a", "$$a", "$$", "$", "^\\"),
                () -> Arbitraries.of(STORED).list().ofMaxSize(2),
                this::nonsense,
                () -> nonsense().list().ofMaxSize(2));
        return oneOrTwo(combine(names, value).as(Doc::of));
    }

    private static Arbitrary<Doc> filter(int depth) {
        Arbitrary<String> fields = Arbitraries.of("a", "b");
        Arbitrary<Doc> plain = combine(
                        fields, oneOf(Arbitraries.of(OPERANDS), Arbitraries.of(PATTERNS), operators(2), operators(0)))
                .as(Doc::of);
        Arbitrary<Doc> expression = combine(comparisons(), fields, Arbitraries.of(OPERANDS))
                .as((operator, field, value) -> Doc.of("$expr", Doc.of(operator, List.of("$" + field, value))));
        if (depth == 0) {
            return oneOrTwo(oneOf(plain, plain, expression));
        }
        Arbitrary<Doc> logical = combine(
                        Arbitraries.of("$and", "$or"),
                        filter(depth - 1).list().ofMinSize(1).ofMaxSize(3))
                .as(Doc::of);
        return oneOrTwo(oneOf(plain, plain, expression, logical));
    }

    private static Arbitrary<Doc> operators(int depth) {
        Arbitrary<Doc> operator = oneOf(
                combine(comparisons(), Arbitraries.of(OPERANDS)).as(Doc::of),
                combine(
                                Arbitraries.of("$in", "$nin"),
                                oneOf(Arbitraries.of(OPERANDS), Arbitraries.of(OPERANDS), Arbitraries.of(PATTERNS))
                                        .list()
                                        .ofMaxSize(4))
                        .as(Doc::of),
                Arbitraries.of(OPERANDS).map(value -> Doc.of("$ne", value)),
                Arbitraries.of(true, false).map(flag -> Doc.of("$exists", flag)));
        return oneOrTwo(
                depth == 0 ? operator : oneOf(operator, operators(depth - 1).map(inner -> Doc.of("$not", inner))));
    }

    private static Arbitrary<String> comparisons() {
        return Arbitraries.of("$eq", "$lt", "$lte", "$gt", "$gte");
    }

    private static Arbitrary<Doc> oneOrTwo(Arbitrary<Doc> part) {
        return part.list().ofMinSize(1).ofMaxSize(2).reduce(Doc.EMPTY, Doc::plus);
    }

    private static Stream<Doc> fieldsNamed(String name) {
        return Stream.concat(Stream.of(Doc.EMPTY), STORED.stream().map(value -> Doc.of(name, value)));
    }

    private static Target target(ShardedCollection collection, Doc filter) {
        return Planner.target(collection, filter, Doc.EMPTY, Doc.EMPTY);
    }
}
