/** Errors on demand, for testing drivers and applications. They exist only with {@code --enable-test-commands}. */
@NullMarked
package io.shardgate.proxy.failpoint;

import org.jspecify.annotations.NullMarked;
