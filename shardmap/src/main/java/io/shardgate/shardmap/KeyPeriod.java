package io.shardgate.shardmap;

/**
 * The cluster times between which a collection's change events carry a shard key. It outlives the collection, so that a
 * stream that reads its history sees the same events as one that read them live.
 */
public record KeyPeriod(Namespace namespace, KeyPattern key, long from, long until) {
    /** The end of a period that has not ended: the highest timestamp. */
    public static final long OPEN = -1L;
}
