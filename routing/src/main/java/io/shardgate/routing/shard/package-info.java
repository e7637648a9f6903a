/**
 * What routing needs from the world, shards and time, and the helpers right on top of that. A future may complete on any
 * thread, so a chain of steps needs no locks but shared state does. Nothing that runs in a chain may block.
 */
@NullMarked
package io.shardgate.routing.shard;

import org.jspecify.annotations.NullMarked;
