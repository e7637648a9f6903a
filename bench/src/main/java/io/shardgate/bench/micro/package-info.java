/** JMH benchmarks of the decoder, the planner and the merges. */
@NullMarked
package io.shardgate.bench.micro;

import org.jspecify.annotations.NullMarked;
