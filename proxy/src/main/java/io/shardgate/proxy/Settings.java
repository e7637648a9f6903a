package io.shardgate.proxy;

import io.shardgate.proxy.security.SecuritySettings;
import io.shardgate.routing.Limits;
import java.net.InetSocketAddress;
import java.util.Map;
import java.util.function.Supplier;

/**
 * What a router is started with. A port of 0 takes any free one.
 *
 * @param map {@code file:DIR} or {@code consul://HOST:PORT/PREFIX}
 * @param shards connection strings by name, to register unless the map has them already
 * @param security asked again every few seconds, so that users can change; it may throw {@link StartupException}
 */
public record Settings(
        InetSocketAddress listen,
        InetSocketAddress http,
        String map,
        Map<String, String> shards,
        boolean enableTestCommands,
        Limits limits,
        Supplier<SecuritySettings> security) {
    public static final Supplier<SecuritySettings> NO_SECURITY = () -> SecuritySettings.NONE;

    public Settings(
            InetSocketAddress listen,
            InetSocketAddress http,
            String map,
            Map<String, String> shards,
            boolean enableTestCommands) {
        this(listen, http, map, shards, enableTestCommands, Limits.DEFAULT, NO_SECURITY);
    }
}
