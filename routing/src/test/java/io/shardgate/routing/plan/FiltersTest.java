package io.shardgate.routing.plan;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.shardmap.KeyPattern;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class FiltersTest {
    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '`', textBlock = """
            {_id: 5}                            | _id   | 5
            {_id: {$eq: null}}                  | _id   | null
            {$and: [{x: 1}, {_id: 'a'}]}        | _id   | 'a'
            {_id: 5, $and: [{_id: 5}]}          | _id   | 5
            {a: {b: {c: 5}}}                    | a.b.c | 5
            {'a.b': {$eq: {c: 5}}}              | a.b.c | 5
            {'é': 5}                            | é     | 5
            {_id: 5, $and: [{_id: 6}]}          | _id   |
            {_id: {$in: [5]}}                   | _id   |
            {$or: [{_id: 5}]}                   | _id   |
            {_id: [5]}                          | _id   |
            {_id: /a/}                          | _id   |
            {_id: {$eq: /a/}}                   | _id   |
            {'_id.a': 5}                        | _id   |
            {a: {b: 5}}                         | ab    |
            {a: [{b: 5}]}                       | a.b   |
            {a: [5]}                            | a.0   |
            {a: {c: 5}}                         | a.b   |
            {$expr: {$eq: ['$_id', 5]}}         | _id   |
            """)
    void findsTheValueThatAPathIsPinnedTo(String filter, String path, String expected) {
        assertThat(Doc.of("v", Filters.equalityOn(Doc.parse(filter), path)))
                .isEqualTo(expected == null ? Doc.EMPTY : Doc.parse("{v: " + expected + "}"));
    }

    @Test
    void findsOperatorsAtAnyDepth() {
        Doc filter = Doc.parse("{$or: [{a: 1}, {b: {$not: {$near: [0, 0]}}}], c: '$text'}");
        assertThat(Filters.uses(filter, "$text", "$near")).isTrue();
        assertThat(Filters.uses(filter, "$text", "$nearSphere")).isFalse();
    }

    @Test
    void onlyValuesThatHoldTextAreCollatable() {
        assertThat(Doc.parse("{a: '', b: {$symbol: 's'}, c: {x: [1, {y: 'z'}]}, d: ['x']}"))
                .allMatch(Filters::isCollatable);
        assertThat(Doc.parse("{a: 1, b: null, c: {x: [1, {}]}, d: /x/, e: {$code: 'x'}}"))
                .noneMatch(Filters::isCollatable);
    }

    @Test
    void aFullKeyNeedsAnEqualityOnEveryField() {
        KeyPattern key = KeyPattern.parse(Doc.parse("{a: 1, 'b.c': 'hashed'}"));
        assertThat(Planner.hasFullKey(key, Doc.parse("{a: null, b: {c: 'x'}}"))).isTrue();
        assertThat(Planner.hasFullKey(key, Doc.parse("{a: 1}"))).isFalse();
        assertThat(Planner.hasFullKey(key, Doc.parse("{a: {$in: [1]}, 'b.c': 1}")))
                .isFalse();
    }
}
