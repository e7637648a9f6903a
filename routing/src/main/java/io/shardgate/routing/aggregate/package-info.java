/**
 * Aggregations that no one shard can answer, and reads of views on sharded collections. The shards run as much of a
 * pipeline as they can side by side, the router merges their results, and the home shard runs the rest on those.
 */
@NullMarked
package io.shardgate.routing.aggregate;

import org.jspecify.annotations.NullMarked;
