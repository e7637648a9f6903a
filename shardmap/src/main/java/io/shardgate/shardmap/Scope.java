package io.shardgate.shardmap;

import org.jspecify.annotations.Nullable;

/**
 * What a request uses or a change pauses: one collection, one database, or everything.
 *
 * @param database null for everything
 * @param collection null for the whole database
 */
public record Scope(@Nullable String database, @Nullable String collection) {
    public static final Scope CLUSTER = new Scope(null, null);

    public static Scope of(Namespace namespace) {
        return new Scope(namespace.database(), namespace.collection());
    }

    public static Scope ofDatabase(String database) {
        return new Scope(database, null);
    }

    public boolean overlaps(Scope other) {
        return meet(database, other.database) && meet(collection, other.collection);
    }

    private static boolean meet(@Nullable String a, @Nullable String b) {
        return a == null || b == null || a.equals(b);
    }

    @Override
    public String toString() {
        if (database == null) {
            return "the cluster";
        }
        return collection == null ? database : database + "." + collection;
    }
}
