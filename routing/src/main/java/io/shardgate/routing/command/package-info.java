/** Commands, replies and errors, as every other package speaks of them. */
@NullMarked
package io.shardgate.routing.command;

import org.jspecify.annotations.NullMarked;
