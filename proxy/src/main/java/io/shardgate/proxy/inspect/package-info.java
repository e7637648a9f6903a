/** What {@code shardgate status} and {@code shardgate verify} read from the map and the shards, without a router. */
@NullMarked
package io.shardgate.proxy.inspect;

import org.jspecify.annotations.NullMarked;
