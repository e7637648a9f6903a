/** The cursors that clients hold on the router, and the merge of several shards' results into one. */
@NullMarked
package io.shardgate.routing.cursor;

import org.jspecify.annotations.NullMarked;
