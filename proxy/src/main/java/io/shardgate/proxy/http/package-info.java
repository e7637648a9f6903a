/** The HTTP port: health checks, the metrics and the status page. It has no authentication, and changes nothing. */
@NullMarked
package io.shardgate.proxy.http;

import org.jspecify.annotations.NullMarked;
