package io.shardgate.proxy.http;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.http.ClusterStatus.Layout;
import io.shardgate.proxy.http.ClusterStatus.LeaseState;
import io.shardgate.proxy.http.ClusterStatus.Pause;
import io.shardgate.proxy.http.ClusterStatus.RouterState;
import io.shardgate.proxy.http.ClusterStatus.ShardState;
import io.shardgate.proxy.http.ClusterStatus.Share;
import io.shardgate.shardmap.Change;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Ranges;
import io.shardgate.shardmap.Shard;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.IntUnaryOperator;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

class StatusPageTest {
    private static final KeyPattern KEY = KeyPattern.parse(Doc.of("k", 1));
    private static final List<String> SHARDS = List.of("west", "east", "north");

    private static ShardedCollection collection(String name, int ranges, IntUnaryOperator owner) {
        List<Doc> mins = IntStream.range(0, ranges)
                .mapToObj(i -> i == 0 ? KEY.min() : Doc.of("k", i))
                .toList();
        List<String> owners =
                IntStream.range(0, ranges).map(owner).mapToObj(SHARDS::get).toList();
        return new ShardedCollection(
                new Namespace("db", name), KEY, false, Doc.EMPTY, true, 0, new Ranges(KEY, mins, owners));
    }

    private static ShardMap map(Stream<ShardedCollection> collections) {
        return new ShardMap(
                "map",
                1,
                SHARDS.stream()
                        .map(name -> new Shard(name, "mongodb://" + name, 0))
                        .toList(),
                Map.of("db", "west"),
                collections.collect(Collectors.toMap(ShardedCollection::namespace, each -> each)),
                List.of(),
                List.of(),
                Set.of());
    }

    private static String page(ShardMap map, LeaseState lease, List<Pause> pauses) {
        return StatusPage.render(new ClusterStatus(
                Instant.EPOCH,
                "1.0",
                false,
                map.version(),
                map.shardNames().stream()
                        .map(name -> new ShardState(name, name + ":1", lease, 0))
                        .toList(),
                List.of(new RouterState("old", null, false, 1, 1)),
                map.collections().size(),
                Layouts.largest(map),
                pauses,
                List.of(),
                List.of()));
    }

    @Test
    void neighboursOnOneShardAreOneRun() {
        ShardMap map = map(Stream.of(collection("c", 6, List.of(1, 1, 0, 1, 1, 1)::get)));
        assertThat(Layouts.largest(map))
                .containsExactly(new Layout(
                        "db.c",
                        "{k: 1}",
                        6,
                        List.of(new Share("west", 1), new Share("east", 5)),
                        List.of(new Share("east", 2), new Share("west", 1), new Share("east", 3))));
        assertThat(page(map, LeaseState.LIVE, List.of()))
                .containsSubsequence(
                        "\"c1\" x=\"0.00%\" width=\"33.33%\"", ">B</text>",
                        "\"c0\" x=\"33.33%\" width=\"16.67%\"", ">A</text>",
                        "\"c1\" x=\"50.00%\" width=\"50.00%\"", ">B</text>");
    }

    @Test
    void manyMixedRangesAreGroupedByShard() {
        String page = page(map(Stream.of(collection("c", 100_000, i -> i % 2))), LeaseState.LIVE, List.of());
        assertThat(page)
                .contains("100,000 ranges", "grouped by shard", "east: 50,000 ranges")
                .hasSizeLessThan(10_000);
    }

    @Test
    void ofManyCollectionsTheLargestAreShownAndAllAreCounted() {
        ShardMap map = map(IntStream.range(0, 10_000)
                .mapToObj(i -> collection("c" + i, i < 9_900 ? 1 : Layouts.MOST_RUNS, range -> range % 2)));
        assertThat(page(map, LeaseState.LIVE, List.of()))
                .contains("db.c9900<", "db.c9999<", "And 9,900 more")
                .doesNotContain("db.c0<", "grouped")
                .hasSizeLessThan(500_000);
        int half = 100 * Layouts.MOST_RUNS / 2;
        assertThat(Layouts.rangesByShard(map)).isEqualTo(Map.of("west", 9_900 + half, "east", half));
    }

    @Test
    void troubleIsToldInWords() {
        List<Pause> pauses = List.of(new Pause(Change.Kind.CHANGE_RANGES, "db.<c>", "0123456789"));
        assertThat(page(map(Stream.of()), LeaseState.LATE, pauses))
                .contains("3 of 3 shards not answering", ">late<", ">unknown<", "warn\">1 of 3<")
                .contains("db.&#60;c&#62;", "change ranges", ">01234567<");
    }

    @Test
    void aClusterWithoutShardsSaysWhatToDo() {
        assertThat(page(ShardMap.empty("map"), LeaseState.LOST, List.of())).contains("No shards yet", "addShard");
    }

    @Test
    void textIsEscapedSpelledOutAndCut() {
        assertThat(Html.of("<b>%s</b>", "<&\"'%s\n" + Character.toString(0x202e)))
                .hasToString("<b>&#60;&#38;&#34;&#39;%s\\u000a\\u202e</b>");
        assertThat(Html.of("%s", "😀".repeat(5_000))).hasToString("😀".repeat(Html.LONGEST_TEXT) + "…");
    }
}
