package io.shardgate.routing.plan;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.routing.plan.Target.Reason;
import io.shardgate.routing.plan.ValueSet.Interval;
import io.shardgate.shardmap.KeyPattern.Field;
import io.shardgate.shardmap.Ranges;
import io.shardgate.shardmap.ShardedCollection;
import java.util.List;
import java.util.SortedSet;
import java.util.TreeSet;
import java.util.stream.IntStream;

/**
 * Finds the shards that own a region. Fields are expanded from the left for as long as they hold single values; after
 * the first interval, later fields give only outer limits. An interval's ends count as inside it, as on mongos.
 */
final class Owners {
    /** How many combinations of a compound key's values are looked up before outer limits stand in for the rest. */
    private static final int MAX_EXPANSION = 4096;

    private final List<Field> fields;
    private final Ranges ranges;
    private final SortedSet<String> found = new TreeSet<>();
    private int budget = MAX_EXPANSION;

    private Owners(ShardedCollection collection) {
        this.fields = collection.key().fields();
        this.ranges = collection.ranges();
    }

    static Target of(ShardedCollection collection, Region region) {
        return new Owners(collection).find(region);
    }

    private Target find(Region region) {
        for (List<ValueSet> values : region.boxes()) {
            List<ValueSet> box = IntStream.range(0, fields.size())
                    .mapToObj(i -> fields.get(i).hashed() ? Hashes.of(values.get(i)) : values.get(i))
                    .toList();
            if (box.get(0).isAll()) {
                return new Target(List.copyOf(ranges.shards()), null, Reason.UNBOUNDED);
            }
            expand(box, 0, Doc.EMPTY);
        }
        return new Target(found.isEmpty() ? List.of(ranges.get(0).shard()) : List.copyOf(found), null, Reason.BOUNDED);
    }

    private void expand(List<ValueSet> box, int index, Doc prefix) {
        int next = index + 1;
        for (Interval interval : box.get(index).intervals()) {
            if (found.size() == ranges.shards().size()) {
                return;
            }
            DocBuilder low =
                    new DocBuilder().addAll(prefix).add("", interval.low().value());
            if (next < box.size()
                    && interval.isPoint()
                    && box.get(next).intervals().size() <= budget) {
                budget -= box.get(next).intervals().size();
                expand(box, next, low.build());
            } else {
                DocBuilder high =
                        new DocBuilder().addAll(prefix).add("", interval.high().value());
                for (ValueSet later : box.subList(next, box.size())) {
                    low.add("", later.low().value());
                    high.add("", later.high().value());
                }
                ranges.addOwners(low.build(), high.build(), true, found);
            }
        }
    }
}
