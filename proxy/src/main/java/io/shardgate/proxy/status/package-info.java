/** What the router tells about itself: its process, its host, its log and its counters. */
@NullMarked
package io.shardgate.proxy.status;

import org.jspecify.annotations.NullMarked;
