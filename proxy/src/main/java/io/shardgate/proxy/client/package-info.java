/** Clients' connections, and the commands that the router answers about itself. */
@NullMarked
package io.shardgate.proxy.client;

import org.jspecify.annotations.NullMarked;
