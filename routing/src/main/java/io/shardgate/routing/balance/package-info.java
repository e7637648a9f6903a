/**
 * Decides which ranges move: empties the shards that are being removed, and evens out the others by data size. One router
 * at a time does so, and the package {@code move} does the moving.
 */
@NullMarked
package io.shardgate.routing.balance;

import org.jspecify.annotations.NullMarked;
