/** Commands that report on data or on running work, merged from the shards' answers. */
@NullMarked
package io.shardgate.routing.report;

import org.jspecify.annotations.NullMarked;
