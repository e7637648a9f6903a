/** Reads: which shards they need, what each is asked, what a move hides from them, and how the answers become one. */
@NullMarked
package io.shardgate.routing.read;

import org.jspecify.annotations.NullMarked;
