/** The map in Consul's key-value store, and the router in Consul's catalog. {@code docs/consul.md} has the layout. */
@NullMarked
package io.shardgate.shardmap.consul;

import org.jspecify.annotations.NullMarked;
