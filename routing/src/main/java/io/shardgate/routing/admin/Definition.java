package io.shardgate.routing.admin;

import static java.util.Objects.requireNonNullElse;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.fence.GuardValidator;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Records;
import io.shardgate.shardmap.Namespace;
import java.util.List;
import java.util.Optional;

/**
 * A collection as one shard has it.
 *
 * @param type "collection", "view" or "timeseries"
 */
record Definition(Namespace namespace, String type, Doc options, List<Doc> indexes, Element id) {
    static final Doc SIMPLE_COLLATION = Doc.of("locale", "simple");

    static Optional<Definition> read(Cluster cluster, String shard, Namespace namespace) {
        return listAll(cluster, shard, namespace.database(), Doc.of("name", namespace.collection())).stream()
                .findFirst()
                .map(entry -> {
                    String type = entry.string("type");
                    List<Doc> indexes = type.equals("collection")
                            ? cluster.list(
                                    shard,
                                    Command.of(namespace.database(), Doc.of("listIndexes", namespace.collection())))
                            : List.of();
                    return new Definition(
                            namespace,
                            type,
                            GuardValidator.hide(entry.doc("options")),
                            indexes,
                            requireNonNullElse(entry.doc("info").get("uuid"), Element.NULL));
                });
    }

    /** The listCollections entries that match. */
    static List<Doc> listAll(Cluster cluster, String shard, String database, Doc filter) {
        return cluster.list(shard, Command.of(database, Doc.of("listCollections", 1, "filter", filter)));
    }

    /** A DDL command on the collection, which a failover will not undo once it has answered. */
    static Command ddl(Namespace namespace, String name, Doc fields) {
        return Records.durable(Command.of(
                namespace.database(), Doc.of(name, namespace.collection()).plus(fields)));
    }

    static boolean isEmpty(Cluster cluster, String shard, Namespace namespace) {
        Doc find = Doc.of("find", namespace.collection(), "projection", Doc.of("_id", 1));
        return Async.await(cluster.background().first(shard, Command.of(namespace.database(), find)))
                .isEmpty();
    }

    /**
     * Drops the collection that has the name now, if the check then passes. The command names it by UUID, so that however
     * late it arrives it spares a successor.
     */
    static void drop(Cluster cluster, String shard, Namespace namespace, Runnable check) {
        for (Doc entry : listAll(cluster, shard, namespace.database(), Doc.of("name", namespace.collection()))) {
            check.run();
            cluster.run(
                    shard,
                    ddl(
                            namespace,
                            "drop",
                            Doc.of("collectionUUID", entry.doc("info").get("uuid"))));
        }
    }

    /** Refuses a shard on which a copy would replace documents. */
    static void checkVacant(Cluster cluster, String shard, Namespace namespace) {
        if (!isEmpty(cluster, shard, namespace)) {
            throw ErrorCode.ILLEGAL_OPERATION.error("shard " + shard + " has documents of its own in " + namespace);
        }
    }

    /** Creates the same collection, empty, on another shard, in place of an empty one that an earlier try left. */
    void copyTo(Cluster cluster, String shard, Runnable checkHeld) {
        drop(cluster, shard, namespace, () -> {
            checkVacant(cluster, shard, namespace);
            checkHeld.run();
        });
        cluster.run(shard, ddl(namespace, "create", options));
        // An index without a collation would otherwise take the collection's.
        List<Doc> specs = indexes.stream()
                .filter(index -> !index.string("name").equals("_id_"))
                .map(index -> index.has("collation") ? index : index.with("collation", SIMPLE_COLLATION))
                .toList();
        if (!specs.isEmpty()) {
            cluster.run(shard, ddl(namespace, "createIndexes", Doc.of("indexes", specs)));
        }
    }
}
