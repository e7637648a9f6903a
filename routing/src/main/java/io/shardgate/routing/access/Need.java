package io.shardgate.routing.access;

import io.shardgate.shardmap.Namespace;
import java.util.function.Predicate;

/** A right that a command needs, with its description for the refusal. */
record Need(String description, Predicate<Privileges> isMet) {
    static Need onCluster(String action) {
        return new Need(action + " on the cluster", privileges -> privileges.allowsOnCluster(action));
    }

    static Need on(Namespace namespace, String action) {
        return new Need(
                action + " on " + namespace,
                privileges -> privileges.allows(action, namespace.database(), namespace.collection()));
    }

    static Need onDatabase(String database, String action) {
        return new Need(action + " on the database " + database, privileges -> privileges.allows(action, database, ""));
    }

    static Need anyIn(String database) {
        return new Need("a privilege in the database " + database, privileges -> privileges.touches(database));
    }
}
