/** Benchmarks on real mongod. Everything shares one machine, so compare figures from one run only. */
@NullMarked
package io.shardgate.bench;

import org.jspecify.annotations.NullMarked;
