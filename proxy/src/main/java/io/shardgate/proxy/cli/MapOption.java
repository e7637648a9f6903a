package io.shardgate.proxy.cli;

import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Option;
import picocli.CommandLine.ParameterException;

/** The flag {@code --map} of the commands that can take the map from a config too. */
final class MapOption {
    @Option(
            names = "--map",
            paramLabel = "MAP",
            description =
                    "Where the shard map is kept: file:DIR or consul://HOST:PORT/PREFIX. Required, here or in the config.")
    private @Nullable String map;

    /** The flag wins over the config. {@code neededBy} is the command that a refusal names. */
    String location(CommandLine command, String neededBy, Config config) {
        String location = map != null ? map : config.map();
        if (location == null || location.isBlank()) {
            throw new ParameterException(
                    command, neededBy + " needs a map: pass --map file:DIR, or set 'map' in the --config file");
        }
        return location;
    }
}
