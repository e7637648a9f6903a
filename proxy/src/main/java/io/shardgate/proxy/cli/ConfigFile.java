package io.shardgate.proxy.cli;

import io.shardgate.routing.Limits;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import picocli.CommandLine.TypeConversionException;

/** The keys of the config file. */
final class ConfigFile {
    private static final List<String> KEYS = List.of(
            "listen",
            "http",
            "map",
            "shards",
            "enableTestCommands",
            "allowUnauthenticated",
            "logFormat",
            "account",
            "users",
            "tls",
            "shardTls",
            "limits");

    private ConfigFile() {}

    static Config read(Path file) {
        Setting root = YamlReader.read(file);
        root.keys("expected 'key: value' lines, such as 'listen: " + Addresses.DEFAULT_LISTEN + "'");
        root.section(KEYS);
        return new Config(
                root.get("listen")
                        .map(listen -> address(listen, Addresses.DEFAULT_LISTEN))
                        .orElse(null),
                root.get("http")
                        .map(http -> address(http, Addresses.DEFAULT_HTTP))
                        .orElse(null),
                root.get("map").map(map -> map.text("file:DIR")).orElse(null),
                root.get("shards").map(ConfigFile::shards).orElse(Map.of()),
                root.get("enableTestCommands").map(Setting::flag).orElse(false),
                root.get("allowUnauthenticated").map(Setting::flag).orElse(false),
                root.get("logFormat").map(ConfigFile::logFormat).orElse(LogFormat.TEXT),
                SecurityKeys.read(root),
                root.get("limits").map(LimitKeys::read).orElse(Limits.DEFAULT));
    }

    private static Map<String, String> shards(Setting section) {
        Map<String, String> shards = new LinkedHashMap<>();
        section.keys("shards takes one indented 'NAME: mongodb://HOST:PORT' line for each shard, with no dashes")
                .forEach((name, shard) -> {
                    String uri = shard.named("shard " + Text.quote(name)).text("mongodb://HOST:PORT");
                    ShardEntries.problem(name, uri).ifPresent(problem -> {
                        throw shard.problem(problem);
                    });
                    shards.put(name, uri);
                });
        return shards;
    }

    private static LogFormat logFormat(Setting setting) {
        try {
            return LogFormat.parse(setting.text("json"));
        } catch (TypeConversionException e) {
            throw setting.problem(setting.name() + ": " + e.getMessage());
        }
    }

    private static InetSocketAddress address(Setting setting, String example) {
        try {
            return Addresses.parse(setting.text(example));
        } catch (IllegalArgumentException e) {
            throw setting.problem(setting.name() + ": " + e.getMessage());
        }
    }
}
