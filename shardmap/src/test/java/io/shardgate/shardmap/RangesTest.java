package io.shardgate.shardmap;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import java.util.Arrays;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.TreeSet;
import java.util.stream.Collectors;
import net.jqwik.api.Arbitraries;
import net.jqwik.api.Arbitrary;
import net.jqwik.api.Combinators;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.Provide;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class RangesTest {
    private static final KeyPattern KEY = KeyPattern.parse(Doc.of("k", 1));
    private static final KeyPattern HASHED = KeyPattern.parse(Doc.of("h", "hashed", "k", 1));

    /** The model's keys are the places 0 to TOP; the first stands for MinKey and the last for MaxKey. */
    private static final int TOP = 12;

    /** Assigns the places from {@code low} to {@code high}, or with no shard just splits at {@code low}. */
    record Step(int low, int high, String shard) {}

    @ParameterizedTest
    @CsvSource(delimiter = '|', textBlock = """
            1 | a   | a    | []
            2 | ab  | ab   | [0]
            3 | abc | abc  | [-3074457345618258602, 3074457345618258602]
            4 | ab  | aabb | [-4611686018427387902, 0, 4611686018427387902]
            5 | a   | aaaaa | [-5534023222112865483, -1844674407370955161, 1844674407370955161, 5534023222112865483]
            """)
    void spreadsHashesEvenly(int count, String shards, String owners, String points) {
        List<Range> ranges = Ranges.spread(
                        HASHED, shards.chars().mapToObj(Character::toString).toList(), count)
                .all();
        assertThat(ranges.stream().map(Range::shard).collect(Collectors.joining()))
                .isEqualTo(owners);
        assertThat(ranges.stream()
                        .skip(1)
                        .map(range -> range.min().number("h", 1))
                        .toList())
                .hasToString(points);
        assertThat(ranges).allMatch(range -> range.min().require("k").isIdentical(Element.MIN_KEY));
    }

    @Test
    void aSplitKeepsTheOwnerAndIsHarmlessTwice() {
        Ranges split = Ranges.whole(KEY, "a").splitAt(key(5));
        assertThat(split.all()).containsExactly(new Range(KEY.min(), key(5), "a"), new Range(key(5), KEY.max(), "a"));
        assertThat(split.splitAt(Doc.of("k", 5.0)).splitAt(KEY.min()).splitAt(KEY.max()))
                .isEqualTo(split);
    }

    @Test
    void anAssignmentReplacesWhatItCovers() {
        Ranges ranges = Ranges.whole(KEY, "a").splitAt(key(5)).assign(new Range(key(3), KEY.max(), "b"));
        assertThat(ranges.all()).containsExactly(new Range(KEY.min(), key(3), "a"), new Range(key(3), KEY.max(), "b"));
        assertThat(ranges.ownerOf(KEY.max())).isEqualTo("b");
        assertThatThrownBy(() -> ranges.assign(new Range(key(3), key(3), "a")))
                .isInstanceOf(IllegalArgumentException.class);
    }

    @Test
    void refusesBoundsThatLeaveAGapOrDoNotAscend() {
        assertThat(List.of(List.<Doc>of(), List.of(key(1)), List.of(key(0), key(2), key(2)), List.of(key(0), key(TOP))))
                .allSatisfy(mins -> assertThatThrownBy(
                                () -> new Ranges(KEY, mins, Collections.nCopies(mins.size(), "a")))
                        .isInstanceOf(IllegalArgumentException.class));
    }

    @Property(seed = "21", tries = 200)
    void agreesWithAnArrayOfOwners(@ForAll("steps") List<Step> steps) {
        Ranges ranges = Ranges.whole(KEY, "a");
        String[] owners = new String[TOP + 1];
        Arrays.fill(owners, "a");
        TreeSet<Integer> starts = new TreeSet<>(Set.of(0));
        for (Step step : steps) {
            if (step.shard() == null) {
                ranges = ranges.splitAt(key(step.low()));
            } else {
                ranges = ranges.assign(new Range(key(step.low()), key(step.high()), step.shard()));
                Arrays.fill(owners, step.low(), step.high() == TOP ? TOP + 1 : step.high(), step.shard());
                starts.subSet(step.low(), step.high()).clear();
                starts.add(step.high());
            }
            starts.add(step.low());
        }
        assertThat(ranges.all().stream().map(Range::min))
                .containsExactlyElementsOf(
                        starts.headSet(TOP).stream().map(RangesTest::key).toList());
        assertThat(ranges.shards()).isEqualTo(new TreeSet<>(List.of(owners)));
        for (int low = 0; low <= TOP; low++) {
            assertThat(ranges.ownerOf(key(low))).isEqualTo(owners[low]);
            assertThat(ranges.isBoundary(key(low))).isEqualTo(low == TOP || starts.contains(low));
            for (int high = low + 1; high <= TOP; high++) {
                assertThat(between(ranges, low, high, true))
                        .isEqualTo(Set.copyOf(List.of(owners).subList(low, high + 1)));
                assertThat(between(ranges, low, high, false))
                        .isEqualTo(Set.copyOf(List.of(owners).subList(low, high)));
            }
        }
    }

    @Provide
    Arbitrary<List<Step>> steps() {
        return Combinators.combine(
                        Arbitraries.integers().between(0, TOP - 1),
                        Arbitraries.integers().between(1, TOP),
                        Arbitraries.of("a", "b", "c").injectNull(0.3))
                .as((low, length, shard) -> new Step(low, Math.min(TOP, low + length), shard))
                .list()
                .ofMaxSize(10);
    }

    private static Set<String> between(Ranges ranges, int low, int high, boolean highIncluded) {
        Set<String> owners = new HashSet<>();
        ranges.addOwners(key(low), key(high), highIncluded, owners);
        return owners;
    }

    private static Doc key(int place) {
        return place == 0 ? KEY.min() : place == TOP ? KEY.max() : Doc.of("k", place);
    }
}
