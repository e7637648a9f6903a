package io.shardgate.routing.command;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.shardgate.bson.Element;
import io.shardgate.shardmap.Namespace;

/** The rules for names, and the names that the router keeps for itself. */
public final class Names {
    /** Holds the router's own records on each shard. Clients never see it. */
    public static final String ROUTER_DATABASE = "shardgate";

    private static final int MAX_DATABASE_BYTES = 63;

    private Names() {}

    /** Whether each shard has a database of this name for itself, so that it has no home. */
    public static boolean isInternal(String database) {
        return database.equals("admin")
                || database.equals("config")
                || database.equals("local")
                || database.equalsIgnoreCase(ROUTER_DATABASE);
    }

    /** Refuses a name that cannot be a client's database. */
    public static void checkDatabase(String database) {
        checkNotReserved(database);
        if (isInternal(database)) {
            throw CommandException.unsupported(
                    "this command on the database '" + database + "'", "run it on the shard that it is meant for");
        }
        if (database.isEmpty()
                || database.getBytes(UTF_8).length > MAX_DATABASE_BYTES
                || database.chars().anyMatch(c -> "/\\. \"$\0".indexOf(c) >= 0)) {
            throw ErrorCode.INVALID_NAMESPACE.error("invalid database name: '" + database + "'");
        }
    }

    public static void checkNotReserved(String database) {
        if (database.equalsIgnoreCase(ROUTER_DATABASE)) {
            throw ErrorCode.UNAUTHORIZED.error("the database name '" + database + "' is reserved for the router");
        }
    }

    /** Reads the "database.collection" that an administrative command names. */
    public static Namespace parse(Element fullName) {
        try {
            return Namespace.parse(fullName.asString());
        } catch (IllegalArgumentException e) {
            throw ErrorCode.INVALID_NAMESPACE.error(String.valueOf(e.getMessage()));
        }
    }
}
