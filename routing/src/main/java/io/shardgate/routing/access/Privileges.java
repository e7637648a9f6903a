package io.shardgate.routing.access;

import io.shardgate.bson.Doc;
import java.util.List;
import java.util.Set;
import java.util.function.Predicate;

/** What one user may do on each of some shards. An action is allowed only if all of them allow it. */
public record Privileges(List<List<Doc>> byShard) {
    /** A pattern for all databases leaves these out. */
    private static final Set<String> SPECIAL_DATABASES = Set.of("config", "local");

    public boolean allowsOnCluster(String action) {
        return allows(action, resource -> resource.flag("cluster"));
    }

    /** An empty collection name asks about the database as a whole. */
    public boolean allows(String action, String database, String collection) {
        return allows(action, resource -> {
            if (!resource.has("db") || !resource.has("collection")) {
                return false;
            }
            String named = resource.string("collection");
            boolean inDatabase = resource.string("db").equals(database)
                    || (resource.string("db").isEmpty() && (!named.isEmpty() || !SPECIAL_DATABASES.contains(database)));
            return inDatabase && (named.isEmpty() ? !collection.startsWith("system.") : named.equals(collection));
        });
    }

    /** Whether it may do anything at all in the database. */
    public boolean touches(String database) {
        return byShard.stream()
                .allMatch(privileges -> privileges.stream()
                        .map(privilege -> privilege.doc("resource"))
                        .anyMatch(resource -> resource.flag("anyResource")
                                || (resource.has("db") && Set.of("", database).contains(resource.string("db")))));
    }

    private boolean allows(String action, Predicate<Doc> covers) {
        return byShard.stream()
                .allMatch(privileges -> privileges.stream().anyMatch(privilege -> {
                    List<String> actions = privilege.strings("actions");
                    Doc resource = privilege.doc("resource");
                    return (actions.contains(action) || actions.contains("anyAction"))
                            && (resource.flag("anyResource") || covers.test(resource));
                }));
    }
}
