package io.shardgate.proxy.cli;

import io.shardgate.proxy.security.SecuritySettings;
import io.shardgate.routing.Limits;
import java.net.InetSocketAddress;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** What a config file says. Null stands for a key that it leaves out. */
record Config(
        @Nullable InetSocketAddress listen,
        @Nullable InetSocketAddress http,
        @Nullable String map,
        Map<String, String> shards,
        boolean enableTestCommands,
        boolean allowUnauthenticated,
        LogFormat logFormat,
        SecuritySettings security,
        Limits limits) {
    static final Config EMPTY =
            new Config(null, null, null, Map.of(), false, false, LogFormat.TEXT, SecuritySettings.NONE, Limits.DEFAULT);
}
