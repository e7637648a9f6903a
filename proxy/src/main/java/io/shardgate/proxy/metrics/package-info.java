/** The series that Prometheus scrapes, and the log of slow and scattered requests. */
@NullMarked
package io.shardgate.proxy.metrics;

import org.jspecify.annotations.NullMarked;
