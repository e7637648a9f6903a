/** Prometheus metrics and health checks, over HTTP. */
@NullMarked
package io.shardgate.proxy.metrics;

import org.jspecify.annotations.NullMarked;
