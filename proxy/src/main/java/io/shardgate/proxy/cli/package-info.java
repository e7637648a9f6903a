/** The command line: its commands and flags, the config file, signals, and what is printed. */
@NullMarked
package io.shardgate.proxy.cli;

import org.jspecify.annotations.NullMarked;
