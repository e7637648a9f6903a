/** MongoDB's wire protocol: framing, and reading and writing messages without decoding their documents. */
@NullMarked
package io.shardgate.proxy.wire;

import org.jspecify.annotations.NullMarked;
