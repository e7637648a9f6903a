package io.shardgate.proxy.cli;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import io.shardgate.proxy.MapLocation;
import io.shardgate.proxy.StartupException;
import io.shardgate.shardmap.MapBackup;
import io.shardgate.shardmap.MapFormat;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.MapStoreException;
import io.shardgate.shardmap.ShardMap;
import java.nio.file.Path;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.Spec;

/** {@code shardgate map}: backs a map up and carries it between stores. It needs no router and touches no shard. */
@Command(name = "map", description = "Back the shard map up, or carry it to another store.")
final class MapCommand {
    private static final String WHERE = "Where the map is kept: file:DIR or consul://HOST:PORT/PREFIX.";

    @Spec
    private @Nullable CommandSpec spec;

    @Command(name = "export", description = "Write the stored map as JSON.")
    void export(
            @Option(names = "--map", required = true, paramLabel = "MAP", description = WHERE) String location,
            @Parameters(arity = "0..1", paramLabel = "FILE", description = "A new file. Without it, standard output.")
                    @Nullable
                    Path file) {
        withStore(location, store -> {
            ShardMap map = store.load();
            if (file == null) {
                print(map);
            } else {
                MapBackup.write(map, file);
                say("exported " + MapBackup.describe(map) + " to " + file);
            }
        });
    }

    @Command(
            name = "import",
            description = "Store an exported map where there is none, an empty one, or an older version of it.")
    void restore(
            @Option(names = "--map", required = true, paramLabel = "MAP", description = WHERE) String location,
            @Parameters(paramLabel = "FILE", description = "What map export wrote.") Path file) {
        withStore(location, store -> say(MapBackup.restore(MapBackup.read(file), store)));
    }

    /** As bytes, since the locale's encoding may lack the letters of a name or a bound. */
    private static void print(ShardMap map) {
        System.out.writeBytes(MapFormat.encode(map).getBytes(UTF_8));
        if (System.out.checkError()) {
            throw new StartupException("cannot write the map to standard output");
        }
    }

    private static void withStore(String location, Consumer<MapStore> work) {
        LogLevel.check();
        try (MapStore store = new MapLocation(location).open()) {
            work.accept(store);
        } catch (MapStoreException e) {
            throw new StartupException(String.valueOf(e.getMessage()), e);
        }
    }

    private void say(String result) {
        requireNonNull(spec).commandLine().getOut().println(Text.oneLine(result));
    }
}
