/**
 * Transactions, both clients' and the router's own, and their atomic commit across shards.
 *
 * <p>A plain replica set cannot prepare a transaction. But an open one keeps its locks, survives its connection, and can
 * be committed from anywhere. So one shard, the decider, commits first, with a record of all that the others wrote; the
 * others are then committed, or written again from that record. {@link io.shardgate.routing.transaction.Committer} runs
 * the steps up to the decision and {@link io.shardgate.routing.transaction.Resolver} those after it, on any router.
 */
@NullMarked
package io.shardgate.routing.transaction;

import org.jspecify.annotations.NullMarked;
