package io.shardgate.shardmap;

import io.shardgate.bson.Doc;
/** The shards that are being removed, and what streams must know of those that have been. */
public record Departures() {
    public static final Departures NONE = new Departures();

    /** Such a shard gets no new ranges and no new databases. */
    public boolean isDraining(String shard) {
        return false;
    }

    Doc encode() {
        return Doc.EMPTY;
    }

    static Departures decode(Doc stored) {
        return NONE;
    }
}
