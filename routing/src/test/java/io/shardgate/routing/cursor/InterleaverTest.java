package io.shardgate.routing.cursor;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.Deque;
import java.util.List;
import java.util.Random;
import java.util.stream.Stream;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class InterleaverTest {
    /** Many of these have the same abbreviation as a neighbour, and some are equal. */
    private static final List<Element> VALUES =
            Doc.parse("""
                    {values: [{$minKey: 1}, null, {$numberDouble: 'NaN'}, -1, 0, -0.0, 1, 1.0, {$numberDecimal: '1.0000000000000000001'},
                     9007199254740992, 9007199254740993, '', 'abcdefg', 'abcdefgh', 'abcdefgi', 'é', {a: 1}, {a: 2}, [], [3, 'z'],
                     {$oid: '0123456789abcdef01234567'}, {$oid: '0123456789abcdef01234568'}, false, true, {$maxKey: 1}]}
                    """).require("values").asArray().elements();

    @ParameterizedTest
    @ValueSource(strings = {"{a: 1}", "{a: -1}", "{a: 1, b: -1}", "{a: -1, b: 1}"})
    void aMergeOfBatchesOfAnySizeIsAStableSort(String sort) {
        SortOrder order = SortOrder.ofPlain(Doc.parse(sort));
        Comparator<Doc> byKey = Comparator.comparing(order::keyOf, order);
        Random random = new Random(1);
        Interleaver merge = new Interleaver(order, Unwrap.NOTHING, Window.ALL);
        List<Doc> expected = new ArrayList<>();
        List<Runnable> shards = new ArrayList<>();
        for (int shard = 0; shard < 3; shard++) {
            Deque<Doc> left = new ArrayDeque<>(Stream.generate(
                            () -> Doc.of("_id", random.nextLong(), "a", anyValue(random), "b", anyValue(random)))
                    .limit(300)
                    .sorted(byKey)
                    .toList());
            expected.addAll(left);
            Interleaver.Input input = merge.addInput();
            shards.add(() -> {
                if (input.needsMore()) {
                    List<Doc> batch = Stream.generate(left::removeFirst)
                            .limit(Math.min(left.size(), random.nextInt(20)))
                            .toList();
                    input.add(batch, !left.isEmpty());
                }
            });
        }
        expected.sort(byKey);

        Batch all = new Batch(Long.MAX_VALUE);
        while (merge.drainInto(all)) {
            shards.forEach(Runnable::run);
        }
        assertThat(all.documents()).isEqualTo(expected);
        assertThat(merge.hasMore()).isFalse();
    }

    private static Element anyValue(Random random) {
        return VALUES.get(random.nextInt(VALUES.size()));
    }
}
