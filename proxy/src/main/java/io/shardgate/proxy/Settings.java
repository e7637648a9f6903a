package io.shardgate.proxy;

import io.shardgate.routing.Limits;
import java.net.InetSocketAddress;
import java.util.Map;

/**
 * What a router is started with. A port of 0 takes any free one.
 *
 * @param map {@code file:DIR}
 * @param shards connection strings by name, to register unless the map has them already
 */
public record Settings(
        InetSocketAddress listen,
        InetSocketAddress http,
        String map,
        Map<String, String> shards,
        boolean enableTestCommands,
        Limits limits) {
    public Settings(
            InetSocketAddress listen,
            InetSocketAddress http,
            String map,
            Map<String, String> shards,
            boolean enableTestCommands) {
        this(listen, http, map, shards, enableTestCommands, Limits.DEFAULT);
    }
}
