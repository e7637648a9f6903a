/** Takes a client's command and gives its reply. {@link io.shardgate.routing.Router} is the way in. */
@NullMarked
package io.shardgate.routing;

import org.jspecify.annotations.NullMarked;
