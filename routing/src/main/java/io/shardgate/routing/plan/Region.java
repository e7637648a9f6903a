package io.shardgate.routing.plan;

import io.shardgate.bson.Element;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * A set of keys, before hashing, as a union of boxes. A box gives each key field a set of values, none of them empty.
 * Keeping boxes apart lets {@code $or} tie one field's value to another's.
 */
record Region(List<List<ValueSet>> boxes) {
    /** An intersection that could have more boxes than this is widened first. */
    private static final int MAX_BOXES = 256;

    private static final Region NOTHING = new Region(List.of());

    static Region everything(int fields) {
        return box(Collections.nCopies(fields, ValueSet.ALL));
    }

    static Region box(List<ValueSet> fields) {
        return fields.stream().anyMatch(ValueSet::isEmpty) ? NOTHING : new Region(List.of(fields));
    }

    /** What equalities with these values match under the simple collation; a null leaves its field free. */
    static Region pinnedTo(@Nullable Element[] values) {
        ConditionBounds bounds = ConditionBounds.possible(false);
        return box(Arrays.stream(values)
                .map(value -> value == null ? ValueSet.ALL : bounds.compare(Comparison.EQ, value))
                .toList());
    }

    static Region union(List<Region> regions) {
        return new Region(regions.stream().flatMap(each -> each.boxes.stream()).toList());
    }

    /** Takes at least one region. Halving keeps a long list from costing its length squared. */
    static Region intersection(List<Region> regions) {
        int half = regions.size() / 2;
        if (half == 0) {
            return regions.get(0);
        }
        return intersection(regions.subList(0, half)).and(intersection(regions.subList(half, regions.size())));
    }

    private Region and(Region other) {
        if (boxes.size() < other.boxes.size()) {
            return other.and(this);
        }
        if (other.boxes.size() == 1 && other.boxes.get(0).stream().allMatch(ValueSet::isAll)) {
            return this;
        }
        if (boxes.size() > 1 && isCostlyWith(other)) {
            return other.and(enclosingBox());
        }
        List<Region> overlaps = new ArrayList<>();
        for (List<ValueSet> left : boxes) {
            for (List<ValueSet> right : other.boxes) {
                overlaps.add(box(IntStream.range(0, left.size())
                        .mapToObj(i -> left.get(i).and(right.get(i)))
                        .toList()));
            }
        }
        return union(overlaps);
    }

    /** Every box meets every interval of the other side, so long lists of values count as well as many boxes. */
    private boolean isCostlyWith(Region other) {
        return (long) boxes.size() * other.boxes.size() > MAX_BOXES
                || boxes.size() * other.intervals() + other.boxes.size() * intervals() > MAX_BOXES * 64;
    }

    private long intervals() {
        return boxes.stream()
                .flatMap(List::stream)
                .mapToLong(values -> values.intervals().size())
                .sum();
    }

    private Region enclosingBox() {
        return box(IntStream.range(0, boxes.get(0).size())
                .mapToObj(i ->
                        ValueSet.union(boxes.stream().map(box -> box.get(i)).toList()))
                .toList());
    }
}
