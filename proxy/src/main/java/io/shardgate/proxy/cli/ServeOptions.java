package io.shardgate.proxy.cli;

import static java.util.Objects.requireNonNullElse;

import io.shardgate.proxy.Settings;
import io.shardgate.proxy.security.SecuritySettings;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;
import picocli.CommandLine.ParameterException;

/** The flags of {@code serve}, which {@code config check} takes too, and the settings that they make with the file. */
final class ServeOptions {
    @Option(
            names = "--config",
            paramLabel = "FILE.yaml",
            description = "A file of settings, users, certificates and limits. Flags win over it.")
    private @Nullable Path configFile;

    @Mixin
    private AddressOptions addresses = new AddressOptions();

    @Mixin
    private MapOption map = new MapOption();

    @Option(
            names = "--shard",
            paramLabel = "NAME=MONGODB_URI",
            description = "A replica set to register, unless the map has it already. Repeat for each shard.")
    private List<String> shards = new ArrayList<>();

    @Option(names = "--enable-test-commands", description = "Accept commands that are meant only for tests.")
    private @Nullable Boolean enableTestCommands;

    @Option(
            names = "--log-format",
            paramLabel = "text|json",
            converter = LogFormat.Converter.class,
            description = "How the log is written: json gives one object a line. Default: text")
    private @Nullable LogFormat logFormat;

    Settings settings(CommandLine command) {
        Config config = config();
        Map<String, String> allShards = new LinkedHashMap<>(config.shards());
        allShards.putAll(shardFlags(command));
        String location = map.location(command, "serve", config);
        return new Settings(
                addresses.listen(config),
                addresses.http(config),
                location,
                Collections.unmodifiableMap(allShards),
                requireNonNullElse(enableTestCommands, config.enableTestCommands()),
                config.limits(),
                security(config));
    }

    LogFormat logFormat() {
        return logFormat != null ? logFormat : config().logFormat();
    }

    private Config config() {
        return configFile == null ? Config.EMPTY : ConfigFile.read(configFile);
    }

    boolean hasConfigFile() {
        return configFile != null;
    }

    /** A later edit of the file cannot open the router to a network either: that is refused like any other mistake. */
    private Supplier<SecuritySettings> security(Config first) {
        Path file = configFile;
        addresses.requireGuarded(first, first.security());
        if (file == null) {
            return Settings.NO_SECURITY;
        }
        return () -> {
            SecuritySettings now = ConfigFile.read(file).security();
            addresses.requireGuarded(first, now);
            return now;
        };
    }

    private Map<String, String> shardFlags(CommandLine command) {
        Map<String, String> uris = new LinkedHashMap<>();
        for (String shard : shards) {
            int equals = shard.indexOf('=');
            if (equals < 0 || Text.mayHoldPassword(shard.substring(0, equals))) {
                throw new ParameterException(command, "--shard takes NAME=MONGODB_URI, such as a=mongodb://HOST:PORT");
            }
            String name = shard.substring(0, equals);
            String uri = shard.substring(equals + 1);
            Optional<String> problem = ShardEntries.problem(name, uri);
            if (problem.isPresent()) {
                throw new ParameterException(command, "--shard: " + problem.get());
            }
            if (uris.put(name, uri) != null) {
                throw new ParameterException(command, "--shard names " + name + " twice; give each its own name");
            }
        }
        return uris;
    }
}
