package io.shardgate.shardmap;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.shardgate.bson.Doc;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class KeyPatternTest {
    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '`', textBlock = """
            {k: 1}              | {x: 1, k: 'a'}     | {k: 'a'}
            {b: 1, a: 1}        | {a: 1, b: 2.0}     | {b: 2.0, a: 1}
            {'a.b': 1}          | {a: {b: 5}}        | {'a.b': 5}
            {'a.b': 1}          | {'a.b': 5}         | {'a.b': null}
            {'a.0': 1}          | {a: {'0': 5}}      | {'a.0': 5}
            {k: 1}              | {}                 | {k: null}
            {'a.b.c': 1}        | {a: 5}             | {'a.b.c': null}
            {k: 1}              | {k: undefined}     | {k: undefined}
            {k: 1}              | {k: /a/i}          | {k: /a/i}
            {k: 1}              | {k: MinKey}        | {k: MinKey}
            {k: 1}              | {k: {x: [1]}}      | {k: {x: [1]}}
            {a: 1, k: 'hashed'} | {a: 1, k: 42}      | {a: 1, k: -944302157085130861}
            {k: 'hashed'}       | {}                 | {k: 2338878944348059895}
            {k: 1}              | {k: []}            |
            {k: 'hashed'}       | {k: [1]}           |
            {'a.b': 1}          | {a: [{b: 1}]}      |
            {'a.0': 1}          | {a: [5]}           |
            {x: 1, 'a.b': 1}    | {a: {b: [1]}}      |
            """)
    void extractsTheKey(String pattern, String document, String key) {
        assertThat(parse(pattern).keyOf(Doc.parse(document))).isEqualTo(key == null ? null : Doc.parse(key));
    }

    @Test
    void acceptsALongKey() {
        Doc document = Doc.of("k", "x".repeat(5000));
        assertThat(parse("{k: 1}").keyOf(document)).isEqualTo(document);
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "{}",
                "{k: -1}",
                "{k: '2d'}",
                "{'a..b': 1}",
                "{'': 1}",
                "{'a.$b': 1}",
                "{a: 'hashed', b: 'hashed'}"
            })
    void refusesABadPattern(String pattern) {
        assertThatThrownBy(() -> parse(pattern))
                .isInstanceOf(IllegalArgumentException.class)
                .hasMessageContaining("shard key");
    }

    @Test
    void refusesARepeatedField() {
        assertThatThrownBy(() -> KeyPattern.parse(Doc.of("k", 1, "k", 1))).hasMessageContaining("named twice");
    }

    @ParameterizedTest
    @ValueSource(strings = {"{a: 1}", "{h: MinKey, a: 1}", "{a: [], h: MinKey}", "{a: 1, h: 5}"})
    void refusesABadBound(String bound) {
        assertThatThrownBy(() -> parse("{a: 1, h: 'hashed'}").checkBound(Doc.parse(bound)))
                .isInstanceOf(IllegalArgumentException.class);
    }

    @Test
    void writesItselfBackInOneForm() {
        assertThat(parse("{'a.b': 1.0, h: 'hashed'}").toDoc()).isEqualTo(Doc.of("a.b", 1, "h", "hashed"));
    }

    private static KeyPattern parse(String pattern) {
        return KeyPattern.parse(Doc.parse(pattern));
    }
}
