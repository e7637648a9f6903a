/** The event loops, and the best socket transport that the platform has. */
@NullMarked
package io.shardgate.proxy.net;

import org.jspecify.annotations.NullMarked;
