/**
 * Writes. {@link io.shardgate.routing.write.WritePlanner} sorts each statement into one that shards can run as it is,
 * and one that needs a look at the documents first: it has no key, may change a key, or must be tracked for a commit
 * across shards. The second kind runs in a transaction, the client's or else the router's.
 */
@NullMarked
package io.shardgate.routing.write;

import org.jspecify.annotations.NullMarked;
