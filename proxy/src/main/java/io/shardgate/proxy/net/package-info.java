/** The event loops, the platform's best socket transport, and the memory budget for large messages. */
@NullMarked
package io.shardgate.proxy.net;

import org.jspecify.annotations.NullMarked;
