/** One client command in progress, and the parts of the router that it works with. */
@NullMarked
package io.shardgate.routing.operation;

import org.jspecify.annotations.NullMarked;
