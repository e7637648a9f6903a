package io.shardgate.routing.move;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.Range;
import java.util.ArrayList;
import java.util.List;

/** Cuts a range into parts of about one size, from a sample of the documents that pass, in whatever order. */
final class Slices {
    private static final int SAMPLES_PER_SLICE = 8;

    private final KeyPattern key;
    private final Range range;
    private final long bytesPerSample;
    private final List<Doc> samples = new ArrayList<>();
    private long bytes;

    Slices(KeyPattern key, Range range, long sliceBytes) {
        this.key = key;
        this.range = range;
        this.bytesPerSample = sliceBytes / SAMPLES_PER_SLICE;
    }

    /** Takes in a run of the range's documents: one of them, and the size of all. */
    void note(Doc document, long runBytes) {
        if (bytes >= bytesPerSample * samples.size()) {
            samples.add(requireNonNull(key.keyOf(document)));
        }
        bytes += runBytes;
    }

    /** They cover the range, in order. One key is never cut. */
    List<Range> all() {
        samples.sort(BsonOrder::compareKeys);
        List<Range> slices = new ArrayList<>();
        Doc start = range.min();
        for (int i = SAMPLES_PER_SLICE; i < samples.size(); i += SAMPLES_PER_SLICE) {
            Doc cut = samples.get(i);
            if (BsonOrder.compareKeys(start, cut) < 0 && BsonOrder.compareKeys(cut, range.max()) < 0) {
                slices.add(new Range(start, cut, range.shard()));
                start = cut;
            }
        }
        slices.add(new Range(start, range.max(), range.shard()));
        return slices;
    }
}
