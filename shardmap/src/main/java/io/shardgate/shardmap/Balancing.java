package io.shardgate.shardmap;

import io.shardgate.bson.Doc;
/**
 * What operators have said about moving ranges.
 *
 * @param bytesPerSecond the most that a move copies; 0 for as much as the shards take
 */
public record Balancing(long bytesPerSecond) {
    public static final Balancing DEFAULT = new Balancing(0);

    Doc encode() {
        return Doc.of("bytesPerSecond", bytesPerSecond);
    }

    static Balancing decode(Doc stored) {
        return new Balancing(stored.require("bytesPerSecond").asLong());
    }
}
