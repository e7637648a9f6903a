package io.shardgate.proxy;

import java.nio.file.InvalidPathException;
import io.shardgate.shardmap.FileMapStore;
import java.net.InetSocketAddress;
import io.shardgate.shardmap.MapStore;
import java.nio.file.Path;
/** Where the map is kept, as {@code --map} gives it. */
public final class MapLocation {
    private final String text;

    public MapLocation(String text) {
        this.text = text;
    }

    /** Throws {@link StartupException} if the location is malformed. */
    public MapStore open() {
        if (text.startsWith("consul://")) {
            throw new StartupException("this version cannot keep its map in Consul; use --map file:DIR");
        }
        if (!text.startsWith("file:") || text.equals("file:")) {
            throw new StartupException("the map must be given as file:DIR");
        }
        try {
            return new FileMapStore(Path.of(text.substring("file:".length())));
        } catch (InvalidPathException e) {
            throw new StartupException("the map's directory is not a valid path: " + e.getReason(), e);
        }
    }

    /** Makes a router that now serves known where the map is, if that place has a registry. Gives what undoes it. */
    Runnable announce(String routerId, InetSocketAddress wire, InetSocketAddress http) {
        return () -> {};
    }
}
