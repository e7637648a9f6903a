/**
 * Keeps a router with an old map away from the shards, which cannot tell one themselves.
 *
 * <p>Each shard holds one fence record: the lowest map version it allows, and a lease for each router. Whoever changes
 * the map publishes the change, which pauses its scope; raises the lowest version; waits until every lease states that
 * version and no older work in the scope, or is gone; does the work; and publishes the result. A router that has no
 * lease learns the lowest version as it takes one, in the same atomic write, and uses no older map there.
 *
 * <p>No wall clock is trusted. A router counts its lease from before it sent the renewal, and removes another's only
 * after watching it stand still for longer than that.
 *
 * <p>A removed lease stays in the record as a lapse, since its router may only have stalled with a write on its way. Until
 * that router is back or has no connection left, changes leave guards on the shard that refuse such a write. What a guard
 * cannot refuse is named in the lease before it is sent, and no change in its scope passes that lapse.
 */
@NullMarked
package io.shardgate.routing.fence;

import org.jspecify.annotations.NullMarked;
