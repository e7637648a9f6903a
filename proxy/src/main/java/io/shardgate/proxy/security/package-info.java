/** Who may connect, and how: users and their passwords, SCRAM in both directions, and TLS. */
@NullMarked
package io.shardgate.proxy.security;

import org.jspecify.annotations.NullMarked;
