package io.shardgate.proxy.security;

import java.nio.file.Path;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * What the config says about authentication and TLS. It names where the secrets are, and holds none.
 *
 * @param account the router's own user on the shards; null if they have no authentication
 * @param users those who may connect; none turns authentication off
 * @param tls what the router shows its clients; null for no TLS
 * @param shardTls null for no TLS towards the shards
 */
public record SecuritySettings(
        @Nullable Account account,
        List<Account> users,
        @Nullable Identity tls,
        @Nullable ShardTls shardTls) {
    public static final SecuritySettings NONE = new SecuritySettings(null, List.of(), null, null);

    /** A user that every shard has, whose password is in exactly one of an environment variable and a file. */
    public record Account(
            String name,
            String database,
            @Nullable String passwordEnv,
            @Nullable Path passwordFile) {}

    /** PEM files, which may be one and the same: a certificate with its chain, and its key without a passphrase. */
    public record Identity(Path certificate, Path key) {}

    /**
     * How the router checks the shards, and shows itself to them.
     *
     * @param authority the PEM file of the certificates to trust; null for the system's
     * @param identity for shards that ask for a client certificate
     */
    public record ShardTls(
            @Nullable Path authority, @Nullable Identity identity) {}
}
