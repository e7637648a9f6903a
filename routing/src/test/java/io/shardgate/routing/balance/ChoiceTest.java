package io.shardgate.routing.balance;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.shardmap.MapFormat;
import java.util.List;
import java.util.Random;
import java.util.stream.IntStream;
import net.jqwik.api.Example;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;

class ChoiceTest {
    private static final List<String> SHARDS = List.of("a", "b", "c", "d", "e");
    private static final List<String> THREE = SHARDS.subList(0, 3);
    private static final int KEYS = 600;

    /** Documents grow with their keys, so an average size would mislead. */
    private static Model random(Random random, boolean hugeKeys) {
        List<String> shards = SHARDS.subList(0, 2 + random.nextInt(4));
        Model model = new Model(shards, 10_000L << random.nextInt(8));
        int growth = random.nextInt(2);
        for (int key = 0; key < KEYS; key++) {
            boolean huge = hugeKeys && random.nextInt(200) == 0;
            model.add(key, huge ? 1 + random.nextInt(800) : 1, 100 + random.nextInt(100) + growth * key);
        }
        random.ints(random.nextInt(12), 0, KEYS)
                .sorted()
                .forEach(key -> model.assignFrom(key, shards.get(random.nextInt(shards.size()))));
        return model;
    }

    private static double squares(Survey survey) {
        return survey.bytes().values().stream()
                .mapToDouble(bytes -> (double) bytes * bytes)
                .sum();
    }

    @Property(seed = "10", tries = 150)
    void smallKeysEndEvenAndLittleMovesThatNeedNot(@ForAll long seed) {
        Model model = random(new Random(seed), false);
        Survey before = model.survey();
        List<String> shards = before.layout().staying();
        long mean = before.bytesOn(shards) / shards.size();
        long surplus = shards.stream()
                .mapToLong(shard -> Math.max(0, before.bytesOn(shard) - mean))
                .sum();

        List<Choice> made = model.settle();

        assertThat(model.survey().isEven(shards)).isTrue();
        assertThat(made.stream().mapToLong(each -> model.bytesIn(each.range())).sum())
                .isLessThanOrEqualTo(surplus + 1000L * shards.size());
        assertThat(made).allSatisfy(choice -> {
            assertThat(model.bytesIn(choice.range()))
                    .isBetween(1L, before.layout().rangeBytes());
            assertThat(made)
                    .noneMatch(other -> other.recipient().equals(choice.range().shard()));
        });
    }

    @Property(seed = "11", tries = 150)
    void hugeKeysComeToRestNoLessEven(@ForAll long seed) {
        Model model = random(new Random(seed), true);
        double before = squares(model.survey());
        if (!model.settle().isEmpty()) {
            assertThat(squares(model.survey())).isLessThan(before);
        }
        assertThat(model.settle()).isEmpty();
    }

    @Property(seed = "12", tries = 100)
    void aDrainingShardEndsWithNoRange(@ForAll long seed, @ForAll boolean hugeKeys) {
        Model model = random(new Random(seed), hugeKeys);
        model.drain("a");
        assertThat(model.settle())
                .allMatch(choice -> choice.drains() == choice.range().shard().equals("a"));
        assertThat(model.ranges().shards()).doesNotContain("a");
    }

    @Example
    void aCollectionSmallerThanARangeTakesOneMoveForEachNewShard() {
        Model model = new Model(THREE, 128 << 20);
        IntStream.range(0, 900).forEach(key -> model.add(key, 1, 1000));
        IntStream.range(1, 90).forEach(key -> model.assignFrom(key * 10, "a"));
        assertThat(model.settle()).hasSize(2);
        assertThat(model.survey().bytes().values()).containsOnly(300_000L);

        model.scans = 0;
        assertThat(model.settle()).isEmpty();
        assertThat(model.scans).isZero();
    }

    @Example
    void aTinyCollectionStaysWhereItIs() {
        Model model = new Model(THREE, 128 << 20);
        IntStream.range(0, 100).forEach(key -> model.add(key, 1, 1000));
        assertThat(model.settle()).isEmpty();
    }

    @Example
    void aHugeKeyStaysAndTheRestIsSharedByTheOthers() {
        Model model = new Model(THREE, 1 << 20);
        IntStream.range(0, 201).forEach(key -> model.add(key, key == 50 ? 2000 : 1, 100));
        model.settle();
        assertThat(model.survey().bytesOn("a")).isLessThanOrEqualTo(201_000);
        assertThat(model.ranges().ownerOf(Doc.of("k", 50))).isEqualTo("a");
        assertThat(model.survey().isEven(List.of("b", "c"))).isTrue();
    }

    @Example
    void aHugeKeyDoesNotHideThatTheOtherShardsHaveBecomeUneven() {
        Model model = new Model(THREE, 1 << 20);
        model.add(0, 2000, 1000);
        model.assignFrom(1, "b");
        Survey stuck = model.survey();
        assertThat(model.settle()).isEmpty();

        model.add(0, 20, 1000);
        assertThat(model.survey().resembles(stuck)).isTrue();
        IntStream.range(1, 21).forEach(key -> model.add(key, 1, 1000));
        assertThat(model.survey().resembles(stuck)).isFalse();
        assertThat(model.settle()).isNotEmpty();
    }

    @Example
    void aKeyThatTheMapCannotStoreIsNoBound() {
        Model model = new Model(THREE.subList(0, 2), 1 << 20);
        IntStream.range(0, 45).forEach(key -> model.add(key, 1, 1000));
        IntStream.range(0, 10).forEach(key -> model.add(Doc.of("$date", key), 1, 1000));
        IntStream.range(0, 45).forEach(key -> model.add(Doc.of("x", key), 1, 1000));
        model.settle();
        assertThat(model.survey().bytes().values()).containsOnly(50_000L);
        assertThat(model.ranges().all()).allMatch(range -> MapFormat.canStore(range.min()));
    }
}
