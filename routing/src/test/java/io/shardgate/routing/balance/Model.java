package io.shardgate.routing.balance;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Range;
import io.shardgate.shardmap.Ranges;
import io.shardgate.shardmap.ShardedCollection;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;

/** A collection in memory, on which choices are carried out at once. */
final class Model implements Contents {
    private static final KeyPattern KEY = KeyPattern.parse(Doc.of("k", 1));

    private record Item(Doc key, long bytes) {}

    private final List<Item> items = new ArrayList<>();
    private final List<String> shards;
    private final long rangeBytes;
    private Ranges ranges;
    private Set<String> draining = Set.of();
    int scans;

    /** The first shard owns everything. */
    Model(List<String> shards, long rangeBytes) {
        this.shards = shards;
        this.rangeBytes = rangeBytes;
        this.ranges = Ranges.whole(KEY, shards.get(0));
    }

    /** Keys must come in ascending order. */
    void add(Object key, int documents, long bytesEach) {
        for (int i = 0; i < documents; i++) {
            items.add(new Item(Doc.of("k", key), bytesEach));
        }
    }

    void assignFrom(int key, String shard) {
        ranges = ranges.assign(new Range(Doc.of("k", key), KEY.max(), shard));
    }

    void drain(String shard) {
        draining = Set.of(shard);
    }

    Ranges ranges() {
        return ranges;
    }

    Survey survey() {
        Map<String, Long> bytes = new HashMap<>();
        items.forEach(item -> bytes.merge(ranges.ownerOf(item.key()), item.bytes(), Long::sum));
        return new Survey(
                new Survey.Layout(
                        new ShardedCollection(new Namespace("d", "c"), KEY, false, Doc.EMPTY, true, 1, ranges),
                        rangeBytes,
                        shards.stream()
                                .filter(shard -> !draining.contains(shard))
                                .toList(),
                        draining.stream().filter(ranges.shards()::contains).toList()),
                bytes);
    }

    /** Makes moves until none is chosen, and checks that each is one that could be made. */
    List<Choice> settle() {
        List<Choice> made = new ArrayList<>();
        for (Optional<Choice> next = Choice.next(survey(), this);
                next.isPresent();
                next = Choice.next(survey(), this)) {
            Choice choice = next.get();
            Range range = choice.range();
            Set<String> owners = new HashSet<>();
            ranges.addOwners(range.min(), range.max(), false, owners);
            assertThat(owners).containsExactly(range.shard());
            assertThat(choice.recipient())
                    .isNotEqualTo(range.shard())
                    .isIn(survey().layout().staying());
            ranges = ranges.assign(new Range(range.min(), range.max(), choice.recipient()));
            made.add(choice);
            assertThat(made.size()).isLessThan(300);
        }
        return made;
    }

    long bytesIn(Range range) {
        return in(range).stream().mapToLong(Item::bytes).sum();
    }

    @Override
    public Weight weigh(Range range, long limit) {
        scans++;
        long documents = 0;
        long bytes = 0;
        for (Item item : in(range)) {
            if (bytes <= limit) {
                documents++;
                bytes += item.bytes();
            }
        }
        return new Weight(documents, bytes);
    }

    @Override
    public Optional<Doc> keyAt(Range range, long place) {
        scans++;
        return in(range).stream().skip(place).findFirst().map(Item::key);
    }

    private List<Item> in(Range range) {
        return items.stream()
                .filter(item -> BsonOrder.compareKeys(range.min(), item.key()) <= 0
                        && BsonOrder.compareKeys(item.key(), range.max()) < 0)
                .toList();
    }
}
