package io.shardgate.proxy.pool;

/**
 * The state of some pools.
 *
 * @param fullest the largest share of its limit that any of them has busy
 */
public record PoolUse(int busy, int idle, int waiting, double fullest) {
    static final PoolUse NONE = new PoolUse(0, 0, 0, 0);

    PoolUse plus(PoolUse other) {
        return new PoolUse(
                busy + other.busy, idle + other.idle, waiting + other.waiting, Math.max(fullest, other.fullest));
    }
}
