/** Local replica sets and the demo, for {@code shardgate dev} and the integration tests. Every call blocks. */
@NullMarked
package io.shardgate.proxy.dev;

import org.jspecify.annotations.NullMarked;
