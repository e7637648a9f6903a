package io.shardgate.routing.balance;

import io.shardgate.bson.Doc;
import io.shardgate.shardmap.Range;
import java.util.Optional;

/** A collection's documents in the order of their keys. Each question costs a scan on the range's shard. */
interface Contents {
    record Weight(long documents, long bytes) {}

    /** Adds up the range's documents, and stops after the one that takes it over the limit. */
    Weight weigh(Range range, long limit);

    /** The key of the document at a place in the range, counted from 0; empty if the range has fewer. */
    Optional<Doc> keyAt(Range range, long place);
}
