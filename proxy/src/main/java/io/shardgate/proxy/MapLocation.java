package io.shardgate.proxy;

import io.shardgate.shardmap.FileMapStore;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.MapStoreException;
import io.shardgate.shardmap.consul.ConsulMapStore;
import io.shardgate.shardmap.consul.ConsulSettings;
import io.shardgate.shardmap.consul.Registration;
import java.net.InetSocketAddress;
import java.nio.file.InvalidPathException;
import java.nio.file.Path;

/** Where the map is kept, as {@code --map} gives it. A location that opens holds no secret. */
public final class MapLocation {
    private final String text;

    public MapLocation(String text) {
        this.text = text;
    }

    /** Throws {@link StartupException} if the location is malformed. */
    public MapStore open() {
        if (isConsul()) {
            try {
                return new ConsulMapStore(consul());
            } catch (MapStoreException e) {
                throw new StartupException(String.valueOf(e.getMessage()), e);
            }
        }
        if (!text.startsWith("file:") || text.equals("file:")) {
            throw new StartupException("the map must be given as file:DIR or consul://HOST:PORT/PREFIX");
        }
        try {
            return new FileMapStore(Path.of(text.substring("file:".length())));
        } catch (InvalidPathException e) {
            throw new StartupException("the map's directory is not a valid path: " + e.getReason(), e);
        }
    }

    /** Makes a router that now serves known where the map is, if that place has a registry. Gives what undoes it. */
    Runnable announce(String routerId, InetSocketAddress wire, InetSocketAddress http) {
        return isConsul() ? Registration.start(consul(), routerId, wire, http)::close : () -> {};
    }

    private boolean isConsul() {
        return text.startsWith("consul://");
    }

    private ConsulSettings consul() {
        return new ConsulSettings(text, System.getenv());
    }
}
