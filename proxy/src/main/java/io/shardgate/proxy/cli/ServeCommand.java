package io.shardgate.proxy.cli;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import io.shardgate.proxy.Server;
import io.shardgate.proxy.Settings;
import java.io.PrintWriter;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.Spec;

/** {@code shardgate serve}: the router alone. */
@Command(name = "serve", description = "Run a router over your own replica sets.")
final class ServeCommand implements Runnable {
    private final Lifetime lifetime;

    @Spec
    private @Nullable CommandSpec spec;

    @Option(
            names = "--config",
            paramLabel = "FILE.yaml",
            description = "A file with the keys listen, http, map, shards (NAME: MONGODB_URI) and enableTestCommands."
                    + " Flags win over it.")
    private @Nullable Path configFile;

    @Mixin
    private AddressOptions addresses = new AddressOptions();

    @Option(
            names = "--map",
            paramLabel = "MAP",
            description = "Where the shard map is kept, such as file:DIR. Required, here or in the config.")
    private @Nullable String map;

    @Option(
            names = "--shard",
            paramLabel = "NAME=MONGODB_URI",
            description = "A replica set to register, unless the map has it already. Repeat for each shard.")
    private List<String> shards = new ArrayList<>();

    @Option(names = "--enable-test-commands", description = "Accept commands that are meant only for tests.")
    private @Nullable Boolean enableTestCommands;

    ServeCommand(Lifetime lifetime) {
        this.lifetime = lifetime;
    }

    @Override
    public void run() {
        LogLevel.check();
        Settings settings = settings();
        Addresses.requireFree(settings.listen(), settings.http());
        PrintWriter out = command().getOut();
        try (Server server = Server.start(settings)) {
            lifetime.serve(() -> out.println("shardgate is ready at " + Addresses.connectionString(server.address())
                    + " with metrics at " + Addresses.metricsUrl(server.httpAddress())));
        }
    }

    Settings settings() {
        Config config = configFile == null ? Config.EMPTY : ConfigFile.read(configFile);
        Map<String, String> allShards = new LinkedHashMap<>(config.shards());
        allShards.putAll(shardFlags());
        String location = map != null ? map : config.map();
        if (location == null || location.isBlank()) {
            throw new ParameterException(
                    command(), "serve needs a map: pass --map file:DIR, or set 'map' in the --config file");
        }
        return new Settings(
                addresses.listen(config),
                addresses.http(config),
                location,
                Collections.unmodifiableMap(allShards),
                requireNonNullElse(enableTestCommands, config.enableTestCommands()));
    }

    private Map<String, String> shardFlags() {
        Map<String, String> uris = new LinkedHashMap<>();
        for (String shard : shards) {
            int equals = shard.indexOf('=');
            if (equals < 0 || Text.mayHoldPassword(shard.substring(0, equals))) {
                throw new ParameterException(
                        command(), "--shard takes NAME=MONGODB_URI, such as a=mongodb://HOST:PORT");
            }
            String name = shard.substring(0, equals);
            String uri = shard.substring(equals + 1);
            Optional<String> problem = ShardEntries.problem(name, uri);
            if (problem.isPresent()) {
                throw new ParameterException(command(), "--shard: " + problem.get());
            }
            if (uris.put(name, uri) != null) {
                throw new ParameterException(command(), "--shard names " + name + " twice; give each its own name");
            }
        }
        return uris;
    }

    private CommandLine command() {
        return requireNonNull(spec).commandLine();
    }
}
