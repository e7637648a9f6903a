package io.shardgate.routing.aggregate;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.read.Pipeline;
import java.util.List;
import java.util.concurrent.ThreadLocalRandom;

/** {@code $sample} across shards: each document draws a random key, and the lowest keys win, wherever they are. */
final class Sample {
    /** Beyond this size the shards scan in any case. */
    private static final long MAX_QUICK_SIZE = 100_000;

    private Sample() {}

    /** Zero unless the stage is a well-formed {@code $sample} of something. */
    static long sizeOf(Doc stage) {
        Element operator = Pipeline.operator(stage);
        Element size = operator.children().get("size");
        return operator.isNamed("$sample")
                        && size != null
                        && size.isNumber()
                        && operator.children().without("size").isEmpty()
                ? Math.max(0, size.asLong())
                : 0;
    }

    /** Whether shards can pick the documents without reading them all, which they do only in a first stage. */
    static boolean isQuick(List<Doc> stages) {
        long size = stages.isEmpty() ? 0 : sizeOf(stages.get(0));
        return size > 0 && size <= MAX_QUICK_SIZE;
    }

    static List<Doc> stages(long size, double highestKey) {
        Doc key = Doc.of("$multiply", List.of(Doc.of("$rand", Doc.EMPTY), highestKey));
        return List.of(
                Doc.of("$replaceWith", Doc.of("document", "$$ROOT", "key", key)),
                Doc.of("$sort", Doc.of("key", 1)),
                Doc.of("$limit", size),
                SplitPipeline.wrap("$document", "$key"));
    }

    /**
     * For a shard with so many documents. Its own sample stands for those with the lowest keys, which are spread evenly
     * below the next one up, so only that one need be drawn here.
     */
    static List<Doc> quickStages(long size, long population) {
        double above = population > size ? 1 : 0;
        for (long rank = 0; rank <= size && rank < population; rank++) {
            above *= Math.pow(ThreadLocalRandom.current().nextDouble(), 1.0 / (double) (population - rank));
        }
        return SplitPipeline.concat(List.of(Doc.of("$sample", Doc.of("size", size))), stages(size, 1 - above));
    }
}
