/** Explains reads and writes: which shards they go to, why, and what each of those would do. */
@NullMarked
package io.shardgate.routing.explain;

import org.jspecify.annotations.NullMarked;
