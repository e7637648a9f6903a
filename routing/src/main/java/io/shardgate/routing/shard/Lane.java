package io.shardgate.routing.shard;

/** A kind of traffic with connections of its own, so that one kind cannot starve another that it waits for. */
public enum Lane {
    /** Clients' commands. They may wait for a transaction's locks. */
    REQUEST(true),
    /** Statements and commits of transactions, which free those locks. */
    TRANSACTION(true),
    /** Cursors that wait for data. */
    WAITING(true),
    /** Administration and recovery. */
    BACKGROUND(false),
    /** Leases and nudges. */
    CONTROL(false);

    private final boolean gated;

    Lane(boolean gated) {
        this.gated = gated;
    }

    /** Whether the lane waits for {@link Shards.Gate}. */
    public boolean isGated() {
        return gated;
    }
}
