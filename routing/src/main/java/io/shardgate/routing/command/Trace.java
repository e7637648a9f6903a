package io.shardgate.routing.command;

import org.jspecify.annotations.Nullable;

/** What routing has noticed about one request, for its cursor, the metrics and the query log. One step writes to it at a time. */
public final class Trace {
    private @Nullable String scatteredBecause;
    private volatile long mapVersion;
    private int keylessWrites;
    private int keyMoves;
    private boolean waitsForData;

    /** Notes that a filter needs several shards. */
    public void scattered(String because) {
        scatteredBecause = because;
    }

    /** Notes the version of the map that it works by, which its cursor inherits. */
    public void plannedWith(long version) {
        mapVersion = version;
    }

    public long mapVersion() {
        return mapVersion;
    }

    public void keylessWrite() {
        keylessWrites++;
    }

    public void keyMove() {
        keyMoves++;
    }

    /** Notes that the request waits by design, so that its time says nothing of the cluster's speed. */
    public void waitForData() {
        waitsForData = true;
    }

    /** Null if each filter needed one shard. */
    public @Nullable String scatteredBecause() {
        return scatteredBecause;
    }

    public int keylessWrites() {
        return keylessWrites;
    }

    public int keyMoves() {
        return keyMoves;
    }

    public boolean waitsForData() {
        return waitsForData;
    }
}
