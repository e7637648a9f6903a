package io.shardgate.bson;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.time.Instant;
import java.util.Arrays;
import java.util.List;
import java.util.UUID;
import java.util.stream.IntStream;
import org.bson.BsonBinary;
import org.bson.BsonDocument;
import org.bson.BsonInt32;
import org.bson.BsonTimestamp;
import org.bson.Document;
import org.bson.UuidRepresentation;
import org.bson.types.ObjectId;
import org.junit.jupiter.api.Test;

class DocTest {
    @Test
    void readsAndCopiesEveryTypeAsTheLibraryDoes() {
        BsonDocument expected = new BsonDocument();
        DocBuilder builder = new DocBuilder(0);
        for (Element value : Samples.VALUES) {
            String name = "é" + expected.size();
            expected.put(name, value.toBson());
            builder.add(name, value);
        }
        Doc built = builder.build();
        assertThat(built).isEqualTo(Doc.from(expected));
        assertThat(built.map(Element::name)).containsExactlyElementsOf(expected.keySet());
        expected.forEach((name, value) -> assertThat(built.require(name).type()).isEqualTo(value.getBsonType()));
    }

    @Test
    void writesJavaValuesAsTheLibraryDoes() {
        UUID id = UUID.fromString("00112233-4455-6677-8899-aabbccddeeff");
        Document values = new Document("text", "naïve\0" + "x".repeat(1000))
                .append("int", -1)
                .append("long", 1L << 40)
                .append("double", -0.0)
                .append("flag", true)
                .append("time", new BsonTimestamp(7, 8))
                .append("library", new BsonInt32(3))
                .append("list", List.of(1, List.of("a"), List.of()))
                .append("instant", Instant.ofEpochMilli(-5))
                .append("objectId", new ObjectId("0102030405060708090a0b0c"))
                .append("bytes", new byte[] {1, 2});
        DocBuilder builder = new DocBuilder();
        values.forEach(builder::add);
        values.append("uuid", new BsonBinary(id, UuidRepresentation.STANDARD));
        assertThat(builder.add("uuid", id).add("absent", null).build()).isEqualTo(Doc.from(values.toBsonDocument()));
    }

    @Test
    void itemsAreNamedByTheirPlaceAndMayLeaveAFieldOut() {
        Doc item = Doc.parse("{a: 1, b: 'x', c: 2}");
        Doc built = new DocBuilder(8)
                .nestArray("items", items -> {
                    for (int i = 0; i <= 1000; i++) {
                        items.addItem(i, item, i % 2 == 0 ? null : item.get("b"));
                    }
                })
                .build();
        assertThat(built)
                .isEqualTo(Doc.of(
                        "items",
                        IntStream.rangeClosed(0, 1000)
                                .mapToObj(i -> i % 2 == 0 ? item : item.without("b"))
                                .toList()));
    }

    @Test
    void refusesWhatBsonCannotHold() {
        assertThatThrownBy(() -> Doc.of("a\0b", 1)).isInstanceOf(BsonShapeException.class);
        assertThatThrownBy(() -> Doc.of("a", new Object())).isInstanceOf(IllegalArgumentException.class);
    }

    @Test
    void looksUpTheFirstFieldOfAnExactName() {
        Doc document = Doc.of("ab", 1, "a", 2, "a", 3, "", 4);
        assertThat(document.number("a", 0)).isEqualTo(2);
        assertThat(document.number("", 0)).isEqualTo(4);
        assertThat(List.of("abc", "b", "a\0", "aé")).noneMatch(document::has);
    }

    @Test
    void accessorsConvertOrFallBack() {
        Doc document = Doc.parse("{n: -2.9, zero: 0, none: null, s: 'x', docs: [{a: 1}], strings: ['a', 'b']}");
        assertThat(document.number("n", 7)).isEqualTo(-2);
        assertThat(document.number("none", 7)).isEqualTo(7);
        assertThat(document.flag("n")).isTrue();
        assertThat(document.flag("zero", true)).isFalse();
        assertThat(document.flag("none", true)).isTrue();
        assertThat(document.string("other", "y")).isEqualTo("y");
        assertThat(document.doc("none")).isEqualTo(Doc.EMPTY);
        assertThat(document.docs("docs")).containsExactly(Doc.of("a", 1));
        assertThat(document.strings("strings")).containsExactly("a", "b");
    }

    @Test
    void decimalsConvertWithoutPassingThroughADouble() {
        Doc document = Doc.parse("""
                {odd: NumberDecimal('9007199254740993.9'), tiny: NumberDecimal('1E-400'), zero: NumberDecimal('-0'),
                 huge: NumberDecimal('-1E+400')}
                """);
        assertThat(document.number("odd", 0)).isEqualTo(9007199254740993L);
        assertThat(document.number("huge", 0)).isEqualTo(Long.MIN_VALUE);
        assertThat(document.flag("tiny")).isTrue();
        assertThat(document.flag("zero")).isFalse();
    }

    @Test
    void errorsNameTheFieldButNotItsValue() {
        Doc document = Doc.of("password", "secret");
        assertThatThrownBy(() -> document.number("password", 0))
                .hasMessage("the field 'password' must be of type number, not string");
        assertThatThrownBy(() -> document.require("user")).hasMessage("the field 'user' is required");
    }

    @Test
    void editsKeepTheOrderOfFields() {
        Doc document = Doc.of("a", 1, "b", 2, "a", 3);
        assertThat(document.with("a", "x")).isEqualTo(Doc.of("a", "x", "b", 2));
        assertThat(document.with("c", 4)).isEqualTo(document.plus(Doc.of("c", 4)));
        assertThat(document.with("a", null)).isEqualTo(Doc.of("b", 2)).isEqualTo(document.without("a", "z"));
        assertThat(document.only("a")).isEqualTo(Doc.of("a", 1, "a", 3));
    }

    @Test
    void copiesOutliveTheirBufferAndKeepInvalidText() {
        byte[] bytes = Doc.of("s", "ab").toBytes();
        bytes[bytes.length - 3] = (byte) 0xFF;
        byte[] original = bytes.clone();
        Doc whole = Doc.wrap(bytes).copy();
        Element field = Doc.wrap(bytes).require("s").copy();
        Arrays.fill(bytes, (byte) 0);
        assertThat(whole.toBytes()).isEqualTo(original);
        assertThat(Doc.of("s", field)).isEqualTo(whole).hasSameHashCodeAs(whole);
    }

    @Test
    void equalityIsByteForByte() {
        assertThat(Doc.of("a", 1)).isNotEqualTo(Doc.of("a", 1L));
        assertThat(Element.of(1).isIdentical(Doc.of("a", 1).require("a"))).isTrue();
        assertThat(Element.of(0L).isIdentical(Element.of(0.0))).isFalse();
    }
}
