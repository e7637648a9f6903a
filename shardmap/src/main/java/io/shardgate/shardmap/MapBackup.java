package io.shardgate.shardmap;

import java.io.IOException;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;

/** A map in a file of its own, and the rules for putting it back. Failures are {@link MapStoreException}s. */
public final class MapBackup {
    private MapBackup() {}

    /** Refuses an existing file, which may be the last good copy. The file appears whole or not at all. */
    public static void write(ShardMap map, Path file) {
        try {
            Path draft = Files.createTempFile(file.toAbsolutePath().resolveSibling(""), "map", ".new");
            try {
                Files.writeString(draft, MapFormat.encode(map), StandardOpenOption.WRITE, StandardOpenOption.SYNC);
                Files.move(draft, file);
            } finally {
                Files.deleteIfExists(draft);
            }
        } catch (FileAlreadyExistsException e) {
            throw new MapStoreException(file + " exists already; name a new file", e);
        } catch (IOException e) {
            String reason = e instanceof NoSuchFileException ? "its directory is missing" : e.toString();
            throw new MapStoreException("cannot write " + file + ": " + reason, e);
        }
    }

    public static ShardMap read(Path file) {
        return decode(file, text(file));
    }

    static String text(Path file) {
        try {
            return TextFiles.read(file);
        } catch (IOException e) {
            String reason = e instanceof NoSuchFileException ? "it is missing" : e.toString();
            throw new MapStoreException("cannot read the map " + file + ": " + reason, e);
        }
    }

    static ShardMap decode(Path file, String text) {
        try {
            return MapFormat.decode(text);
        } catch (MapStoreException e) {
            throw new MapStoreException(file + ": " + e.getMessage(), e);
        }
    }

    /** Stores the map unless that would lose something, and says what it did. */
    public static String restore(ShardMap map, MapStore store) {
        while (true) {
            ShardMap stored = store.find();
            if (map.equals(stored)) {
                return "the store holds " + describe(map) + " already";
            }
            if (stored != null) {
                checkReplaceable(stored, map);
            }
            if (store.replace(stored, map)) {
                return "imported " + describe(map) + (stored == null ? "" : " in place of " + describe(stored));
            }
        }
    }

    /** A router that is started on a lost map leaves an empty one, which must not stand in the way of the backup. */
    private static void checkReplaceable(ShardMap stored, ShardMap map) {
        if (!stored.id().equals(map.id())) {
            if (!stored.equals(ShardMap.empty(stored.id()))) {
                throw refusal("another cluster's map", stored, map);
            }
        } else if (stored.version() >= map.version()) {
            throw refusal(
                    stored.version() > map.version() ? "a newer version" : "other contents under the same version",
                    stored,
                    map);
        }
    }

    private static MapStoreException refusal(String what, ShardMap stored, ShardMap map) {
        return new MapStoreException("nothing was imported: the store holds " + what + ", " + describe(stored)
                + ", and the file " + describe(map));
    }

    public static String describe(ShardMap map) {
        return "map " + map.id() + " version " + map.version() + " (shards: "
                + map.shards().size() + ", sharded collections: "
                + map.collections().size() + ")";
    }
}
