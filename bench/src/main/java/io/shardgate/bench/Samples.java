package io.shardgate.bench;

import java.util.List;
import java.util.Locale;
import java.util.function.ToDoubleFunction;
import java.util.stream.IntStream;

/** Measurements of one thing. */
record Samples(List<Double> values) {
    static <T> Samples of(List<T> results, ToDoubleFunction<T> figure) {
        return new Samples(results.stream().map(figure::applyAsDouble).toList());
    }

    /** By nearest rank. */
    double percentile(int percent) {
        return values.stream().sorted().toList().get(Math.max(0, (int) Math.ceil(percent / 100.0 * values.size()) - 1));
    }

    double median() {
        return percentile(50);
    }

    /** Each measurement divided by the other's of the same round. */
    Samples over(Samples other) {
        return new Samples(IntStream.range(0, values.size())
                .mapToObj(i -> values.get(i) / other.values.get(i))
                .toList());
    }

    /** The median, and the lowest and highest. */
    @Override
    public String toString() {
        String number = median() < 20 ? "%.2f" : "%,.0f";
        return String.format(
                Locale.ROOT, number + " (" + number + " to " + number + ")", median(), percentile(0), percentile(100));
    }
}
