package io.shardgate.routing.command;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.shardmap.KeyPattern;
import java.util.List;

/** Documents cut down to their id, their key and their size, which is enough to decide on deleting them. */
public final class Outlines {
    private static final String SIZE = "shardgateSize";

    /** A transaction holds all that it deletes in the shard's cache. */
    private static final int RUN_BYTES = 8 * 1024 * 1024;

    private Outlines() {}

    public static Doc projection(KeyPattern key) {
        return key.projection().with(SIZE, Doc.of("$bsonSize", "$$ROOT"));
    }

    /** Runs whose whole documents one transaction can delete. */
    public static List<List<Doc>> deletableRuns(List<Doc> outlines) {
        return Batches.upTo(RUN_BYTES, outlines, outline -> (int) outline.number(SIZE, 0));
    }

    /** For whole documents too. */
    public static List<Element> idsOf(List<Doc> documents) {
        return documents.stream().map(document -> document.require("_id")).toList();
    }
}
