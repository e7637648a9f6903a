/** The shard map: which shard owns what, how that is stored, and how it changes. Every value here is immutable. */
@NullMarked
package io.shardgate.shardmap;

import org.jspecify.annotations.NullMarked;
