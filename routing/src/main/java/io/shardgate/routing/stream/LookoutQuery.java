package io.shardgate.routing.stream;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.fence.FenceRecord;
import io.shardgate.routing.shard.Nudger;
import io.shardgate.routing.transaction.SessionPool;
import io.shardgate.shardmap.Scope;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import org.bson.BsonTimestamp;

/** The stream that a {@link Lookout} reads, and the scopes that each of its events may concern. */
final class LookoutQuery {
    private LookoutQuery() {}

    static Command of(Set<Scope> scopes, long from, Doc cursor) {
        Doc stream = Doc.of(
                "allChangesForCluster",
                true,
                "showExpandedEvents",
                true,
                "startAtOperationTime",
                new BsonTimestamp(from));
        List<Doc> pipeline = List.of(
                Doc.of("$changeStream", stream),
                Doc.of("$match", Doc.of("$or", conditions(scopes)).plus(SessionPool.NOT_OF_A_MOVE)),
                Doc.of("$project", Doc.of("operationType", 1, "ns", 1, "to", 1)));
        return Command.admin(Doc.of("aggregate", 1, "pipeline", pipeline, "cursor", cursor));
    }

    /** All are of forms that mongod applies to the oplog itself, so other collections' writes cost next to nothing. */
    private static List<Doc> conditions(Set<Scope> scopes) {
        List<Doc> any = new ArrayList<>();
        any.add(in(Names.ROUTER_DATABASE, List.of(FenceRecord.COLLECTION, Nudger.COLLECTION)));
        if (scopes.contains(Scope.CLUSTER)) {
            any.add(Doc.of("ns.db", Doc.of("$ne", Names.ROUTER_DATABASE)));
            return any;
        }
        Map<String, List<String>> collections = new TreeMap<>();
        for (Scope scope : scopes) {
            List<String> names =
                    collections.computeIfAbsent(requireNonNull(scope.database()), name -> new ArrayList<>());
            if (scope.collection() == null) {
                any.add(Doc.of("ns.db", scope.database()));
            } else {
                names.add(scope.collection());
            }
        }
        collections.forEach((database, names) -> any.add(in(database, names)));
        Doc databases = Doc.of("$in", List.copyOf(collections.keySet()));
        any.add(Doc.of("ns.db", databases, "operationType", Doc.of("$nin", OwnStages.WRITES)));
        any.add(Doc.of("to.db", databases));
        return any;
    }

    private static Doc in(String database, List<String> collections) {
        return Doc.of("ns.db", database, "ns.coll", Doc.of("$in", collections));
    }

    static boolean isWrite(Doc event) {
        return OwnStages.WRITES.contains(event.string("operationType"));
    }

    /** DDL is rare, so it counts for its whole database. */
    static List<Scope> scopesOf(Doc event, Set<Scope> watched) {
        String database = event.doc("ns").string("db", "");
        if (!isWrite(event)) {
            Scope target = Scope.ofDatabase(event.doc("to").string("db", database));
            return watched.stream()
                    .filter(scope -> scope.overlaps(Scope.ofDatabase(database)) || scope.overlaps(target))
                    .toList();
        }
        return database.equals(Names.ROUTER_DATABASE)
                ? List.of()
                : List.of(
                        Scope.CLUSTER,
                        Scope.ofDatabase(database),
                        new Scope(database, event.doc("ns").string("coll")));
    }
}
