package io.shardgate.proxy.security;

/** A password, certificate or key that cannot be used. The message names the place, and never the secret. */
public final class SecurityProblem extends RuntimeException {
    private static final long serialVersionUID = 1L;

    SecurityProblem(String message) {
        super(message);
    }
}
