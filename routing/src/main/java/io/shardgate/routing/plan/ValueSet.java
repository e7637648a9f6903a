package io.shardgate.routing.plan;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Element;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;

/** A set of values in MongoDB's order, as ascending intervals that do not touch. */
record ValueSet(List<Interval> intervals) {
    /** A place just below or just above a value, so that open and closed ends need no cases of their own. */
    record Cut(Element value, boolean above) implements Comparable<Cut> {
        static final Cut FIRST = below(Element.MIN_KEY);
        static final Cut LAST = above(Element.MAX_KEY);

        static Cut below(Element value) {
            return new Cut(value, false);
        }

        static Cut above(Element value) {
            return new Cut(value, true);
        }

        @Override
        public int compareTo(Cut other) {
            int order = BsonOrder.compare(value, other.value);
            return order != 0 ? order : Boolean.compare(above, other.above);
        }
    }

    record Interval(Cut low, Cut high) {
        boolean isPoint() {
            return BsonOrder.compare(low.value(), high.value()) == 0;
        }
    }

    static final ValueSet NONE = new ValueSet(List.of());
    static final ValueSet ALL = between(Cut.FIRST, Cut.LAST);

    static ValueSet between(Cut low, Cut high) {
        return new ValueSet(low.compareTo(high) < 0 ? List.of(new Interval(low, high)) : List.of());
    }

    static ValueSet of(Element value) {
        return new ValueSet(List.of(new Interval(Cut.below(value), Cut.above(value))));
    }

    static ValueSet union(List<ValueSet> sets) {
        List<Interval> sorted = new ArrayList<>();
        sets.forEach(set -> sorted.addAll(set.intervals));
        sorted.sort(Comparator.comparing(Interval::low));
        List<Interval> merged = new ArrayList<>();
        for (Interval next : sorted) {
            int last = merged.size() - 1;
            if (last < 0 || merged.get(last).high().compareTo(next.low()) < 0) {
                merged.add(next);
            } else if (merged.get(last).high().compareTo(next.high()) < 0) {
                merged.set(last, new Interval(merged.get(last).low(), next.high()));
            }
        }
        return new ValueSet(merged);
    }

    static ValueSet intersection(List<ValueSet> sets) {
        if (sets.size() == 1) {
            return sets.get(0);
        }
        return union(sets.stream().map(ValueSet::complement).toList()).complement();
    }

    ValueSet or(ValueSet other) {
        return union(List.of(this, other));
    }

    ValueSet and(ValueSet other) {
        if (isAll() || other.isAll()) {
            return isAll() ? other : this;
        }
        return intersection(List.of(this, other));
    }

    ValueSet complement() {
        List<Interval> gaps = new ArrayList<>();
        Cut from = Cut.FIRST;
        for (Interval interval : intervals) {
            gaps.addAll(between(from, interval.low()).intervals);
            from = interval.high();
        }
        gaps.addAll(between(from, Cut.LAST).intervals);
        return new ValueSet(gaps);
    }

    boolean isEmpty() {
        return intervals.isEmpty();
    }

    boolean isAll() {
        return intervals.size() == 1 && low().compareTo(Cut.FIRST) == 0 && high().compareTo(Cut.LAST) == 0;
    }

    /** Where a set that is not empty begins. */
    Cut low() {
        return intervals.get(0).low();
    }

    /** Where a set that is not empty ends. */
    Cut high() {
        return intervals.get(intervals.size() - 1).high();
    }
}
