package io.shardgate.shardmap;

/**
 * A replica set that holds data.
 *
 * @param uri its connection string
 * @param addedAt the cluster time before which its history is not the cluster's
 */
public record Shard(String name, String uri, long addedAt, Kind kind) {
    /** The product that it runs. The names are part of the stored format. */
    public enum Kind {
        MONGODB,
        DOCUMENTDB
    }

    public Shard(String name, String uri, long addedAt) {
        this(name, uri, addedAt, Kind.MONGODB);
    }

    /** Whether the name is safe in labels, logs, paths and resume tokens. */
    public static boolean isValidName(String name) {
        return name.matches("[A-Za-z0-9][A-Za-z0-9_.-]{0,63}");
    }
}
