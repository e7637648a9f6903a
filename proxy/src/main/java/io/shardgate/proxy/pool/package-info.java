/** Connections to the shards' members. Each pool belongs to one event loop, so a request never changes threads. */
@NullMarked
package io.shardgate.proxy.pool;

import org.jspecify.annotations.NullMarked;
