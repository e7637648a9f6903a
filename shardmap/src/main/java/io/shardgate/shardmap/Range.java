package io.shardgate.shardmap;

import io.shardgate.bson.Doc;

/** The keys from {@code min} up to but without {@code max}, and their owner. MongoDB calls it a chunk. */
public record Range(Doc min, Doc max, String shard) {}
