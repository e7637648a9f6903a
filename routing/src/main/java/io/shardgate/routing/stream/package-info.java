/**
 * Change streams: one cursor on each shard, merged in the order (cluster time, shard name, the shard's own token).
 *
 * <p>An event is released once no shard can still produce an earlier one. A shard that holds it up is nudged, so that it
 * can promise a later time at once rather than at its next write.
 *
 * <p>A router's quiet streams share one waiting cursor on each shard, the {@link io.shardgate.routing.stream.Lookout}.
 */
@NullMarked
package io.shardgate.routing.stream;

import org.jspecify.annotations.NullMarked;
