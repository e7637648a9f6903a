/**
 * Checks a user's right to whatever the router would do for it under its own account. The rights are the shards': the router
 * asks them, and keeps none.
 */
@NullMarked
package io.shardgate.routing.access;

import org.jspecify.annotations.NullMarked;
