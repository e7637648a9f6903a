/**
 * Pure analysis of filters and updates: which shards may hold a match, and whether an update can change a key. Nothing
 * here evaluates a filter against a document. What is not understood, malformed input included, gets the wider answer
 * and never an exception, so that mongod is the one to report it.
 */
@NullMarked
package io.shardgate.routing.plan;

import org.jspecify.annotations.NullMarked;
