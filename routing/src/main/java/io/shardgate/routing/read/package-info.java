/** Reads: which shards they need, what each is asked, and how the answers become one. */
@NullMarked
package io.shardgate.routing.read;

import org.jspecify.annotations.NullMarked;
