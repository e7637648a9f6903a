package io.shardgate.shardmap;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class MapFormatTest {
    private final String text = MapFormat.encode(SampleMap.build());

    /** Maps in this form are on users' disks, so the file must never be edited to make this pass. */
    @Test
    void readsAndWritesFormatOne() throws Exception {
        String pinned = Files.readString(
                Path.of(MapFormatTest.class.getResource("map-format-1.json").toURI()));
        assertThat(MapFormat.decode(pinned)).isEqualTo(SampleMap.build());
        assertThat(Doc.parse(text)).isEqualTo(Doc.parse(pinned));
    }

    @Test
    void readsAndWritesFormatTwo() throws Exception {
        String pinned = Files.readString(
                Path.of(MapFormatTest.class.getResource("map-format-2.json").toURI()));
        assertThat(MapFormat.decode(pinned)).isEqualTo(SampleMap.buildSecond());
        assertThat(Doc.parse(MapFormat.encode(SampleMap.buildSecond()))).isEqualTo(Doc.parse(pinned));
        assertDamaged(pinned.replace("\"views\":", "\"other\":"));
    }

    @Test
    void writesFormatTwoOnlyWhileTheMapNeedsIt() {
        ShardMap second = SampleMap.buildSecond();
        ShardMap viewsOnly = second.withoutChange("c7").withoutChange("c8");
        ShardMap changesOnly = second.withoutViews("cinema").withoutViews("shop");
        assertThat(List.of(viewsOnly, changesOnly.withoutChange("c7"), changesOnly.withoutChange("c8")))
                .allMatch(map -> Doc.parse(MapFormat.encode(map)).number("format", 0) == 2);
        assertThat(MapFormat.encode(viewsOnly.withoutViews("cinema").withoutViews("shop")))
                .isEqualTo(text);
    }

    @Test
    void usesFormatThreeOnlyWhileThereIsAGuard() throws Exception {
        String pinned = Files.readString(
                Path.of(MapFormatTest.class.getResource("map-format-3.json").toURI()));
        ShardMap.Guard guard = new ShardMap.Guard(new Namespace("shop", "orders.old"), "east");
        ShardMap map = ShardMap.empty("m-1")
                .withShard(new Shard("east", "mongodb://a:1/?replicaSet=east", 0))
                .withGuard(guard, true);
        assertThat(MapFormat.decode(pinned)).isEqualTo(map);
        assertThat(Doc.parse(MapFormat.encode(map))).isEqualTo(Doc.parse(pinned));
        assertThat(Doc.parse(MapFormat.encode(map.withGuard(guard, false))).number("format", 0))
                .isOne();
        assertDamaged(pinned.replace("\"shard\": \"east\"", "\"shard\": \"west\""));
    }

    @Test
    void anEmptyMapSurvives() {
        assertThat(MapFormat.decode(MapFormat.encode(ShardMap.empty("id")))).isEqualTo(ShardMap.empty("id"));
    }

    @Test
    void boundsKeepTheirTypes() {
        Doc values = Doc.parse("""
                {v: [undefined, null, NaN, -0.0, 1, NumberLong(2), 3.0, NumberDecimal('4.00'), Infinity, 'a\\u0000\\n"',
                     '\\ud83d\\ude00', {$symbol: 's'}, {x: [1]}, BinData(128, 'AQ=='), ObjectId('0102030405060708090a0b0c'),
                     true, {$date: -1}, {$timestamp: {t: 4294967295, i: 1}}, /a/i, {$code: 'x'}]}
                """);
        ShardedCollection films = SampleMap.build().collection(SampleMap.FILMS);
        Ranges ranges = films.ranges();
        for (Element value : values.require("v").asArray()) {
            Doc bound = Doc.of("about.genre", value);
            assertThat(MapFormat.canStore(bound)).as("%s", bound).isTrue();
            ranges = ranges.splitAt(bound);
        }
        ShardMap map = SampleMap.build().withCollection(films.withRanges(ranges));
        assertThat(MapFormat.decode(MapFormat.encode(map))).isEqualTo(map);
    }

    @Test
    void knowsTheBoundsThatJsonWouldChange() {
        assertThat(List.of(Doc.of("$date", 5), Doc.of("$oid", "x"), Doc.of("a", 1, "a", 2)))
                .noneMatch(value -> MapFormat.canStore(Doc.of("k", value)));
    }

    @Test
    void refusesANewerFormatWhateverElseItHolds() {
        assertThatThrownBy(() -> MapFormat.decode("{\"format\": 5}"))
                .isInstanceOf(MapStoreException.class)
                .hasMessage("the map has format 5, but this router reads formats 1 to 4");
    }

    @Test
    void refusesEveryTruncation() {
        for (int length = 0; length < text.strip().length(); length++) {
            assertDamaged(text.substring(0, length));
        }
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "format",
                "id",
                "version",
                "shards",
                "name",
                "uri",
                "addedAt",
                "databases",
                "home",
                "collections",
                "namespace",
                "key",
                "unique",
                "collation",
                "fullDocumentKey",
                "shardedAt",
                "ranges",
                "min",
                "shard",
                "formerKeys",
                "from",
                "until",
                "changes",
                "kind",
                "router"
            })
    void refusesAMissingField(String name) {
        assertDamaged(text.replace('"' + name + "\":", "\"other\":"));
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', textBlock = """
            "shard": "west"    | "shard": "north"
            "home": "west"     | "home": "north"
            "name": "west"     | "name": "east"
            "name": "shop"     | "name": "cinema"
            "Drama"            | 1
            "$minKey"          | "$maxKey"
            "hashed"           | "2d"
            "unique": true     | "unique": "yes"
            "shop.orders"      | "orders"
            "ADD_SHARD"        | "OTHER\\nKIND"
            """)
    void refusesAMapThatMakesNoSense(String original, String replacement) {
        assertDamaged(text.replace(original, replacement));
    }

    @Test
    void refusesOtherText() {
        List.of(text + text, text + "}", "[]", "null", "{\"a\":".repeat(100_000))
                .forEach(MapFormatTest::assertDamaged);
    }

    private static void assertDamaged(String damaged) {
        assertThatThrownBy(() -> MapFormat.decode(damaged))
                .isInstanceOf(MapStoreException.class)
                .hasMessageStartingWith("the map is damaged: ")
                .hasMessageNotContaining("\n");
    }
}
