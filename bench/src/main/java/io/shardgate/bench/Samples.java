package io.shardgate.bench;

import java.util.List;

/** Measurements of one thing. */
record Samples(List<Double> values) {
    /** By nearest rank. */
    double percentile(int percent) {
        return values.stream().sorted().toList().get(Math.max(0, (int) Math.ceil(percent / 100.0 * values.size()) - 1));
    }

    double median() {
        return percentile(50);
    }
}
