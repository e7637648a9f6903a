/** The router as a process: sockets, shard pools, metrics and the command line. */
@NullMarked
package io.shardgate.proxy;

import org.jspecify.annotations.NullMarked;
