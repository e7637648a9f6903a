package io.shardgate.proxy.cli;

import io.shardgate.proxy.MapLocation;
import io.shardgate.proxy.StartupException;
import io.shardgate.proxy.inspect.Inspection;
import io.shardgate.proxy.security.Security;
import io.shardgate.proxy.security.SecurityProblem;
import io.shardgate.proxy.security.SecuritySettings;
import io.shardgate.routing.command.CommandException;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.MapStoreException;
import java.nio.file.Path;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;

/** The flags that lead {@code status} and {@code verify} to a cluster. */
final class ClusterOptions {
    @Option(
            names = "--config",
            paramLabel = "FILE.yaml",
            description = "A router's config, for its map, account and TLS to the shards.")
    private @Nullable Path configFile;

    @Mixin
    private MapOption map = new MapOption();

    /** Any failure of the cluster's is thrown as a {@link StartupException}. */
    void inspect(CommandLine command, Consumer<Inspection> work) {
        LogLevel.check();
        Config config = configFile == null ? Config.EMPTY : ConfigFile.read(configFile);
        String location = map.location(command, command.getCommandName(), config);
        // Whoever runs this need not be able to read the key that the router shows its clients.
        SecuritySettings towardsShards = new SecuritySettings(
                config.security().account(),
                config.security().users(),
                null,
                config.security().shardTls());
        try (MapStore store = new MapLocation(location).open()) {
            Security security = new Security(() -> towardsShards);
            try (Inspection inspection = new Inspection(store, security)) {
                work.accept(inspection);
            }
        } catch (CommandException | SecurityProblem | MapStoreException e) {
            throw new StartupException(String.valueOf(e.getMessage()), e);
        }
    }
}
