package io.shardgate.routing.stream;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.fence.GuardValidator;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.routing.transaction.SessionPool;
import io.shardgate.shardmap.KeyHash;
import io.shardgate.shardmap.KeyPeriod;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import java.util.ArrayList;
import java.util.List;

/**
 * The router's stages, which go before the client's. They follow from the map, so a cursor is reopened when they change.
 *
 * @param borrowPreImages whether they read pre-images that the client did not ask for
 * @param needsLookups whether the events must go through {@link Lookups} before the client's stages
 */
record OwnStages(List<Doc> stages, boolean borrowPreImages, boolean needsLookups) {
    static final List<String> WRITES = List.of("insert", "update", "replace", "delete");

    private static final Doc IS_WRITE = Doc.of("operationType", Doc.of("$in", WRITES));

    /** A write that the router ran in a transaction of its own must look like the plain write that the client sent. */
    private static final Doc HIDE_OWN_SESSIONS =
            Doc.of("txnNumber", unlessOwn("$txnNumber"), "lsid", unlessOwn("$lsid"));

    static OwnStages of(StreamRequest request, String shard, ShardMap map, long since, long start) {
        Scope scope = request.scope();
        List<Doc> own = new ArrayList<>();
        if (scope.database() == null) {
            List<String> homed = map.homes().keySet().stream()
                    .filter(name -> shard.equals(map.homeOf(name)))
                    .sorted()
                    .toList();
            Doc records = inDatabases(request, List.of(Names.ROUTER_DATABASE));
            own.add(Doc.of(
                    "$match", Doc.of("$nor", List.of(records), "$or", List.of(IS_WRITE, inDatabases(request, homed)))));
        } else if (!request.endsOn(shard, map)) {
            own.add(Doc.of("$match", IS_WRITE));
        }
        if (!Dialect.of(map, shard).has(Dialect.Feature.ROUTER_RECORDS)) {
            return new OwnStages(own, false, false);
        }
        if (request.options().flag("showExpandedEvents")) {
            own.add(Doc.of("$match", Doc.of("$nor", List.of(GuardValidator.events()))));
        }
        List<Move> moves = MovedEvents.on(shard, scope, map, start);
        own.addAll(MovedEvents.stages(
                moves, shard, map, !request.command().body().doc("collation").isEmpty()));
        List<KeyPeriod> periods = map.keyPeriods(scope).stream()
                .filter(period -> !ClusterClock.isBefore(period.until(), since))
                .toList();
        boolean borrow = !periods.isEmpty()
                && request.options().string(StreamRequest.PRE_IMAGE, "off").equals("off");
        // One stage, as each costs the shard a copy of every event.
        own.add(Doc.of(
                "$set",
                HIDE_OWN_SESSIONS
                        .with("documentKey", periods.isEmpty() ? null : DocumentKey.of(periods, scope, since))
                        .with(StreamRequest.PRE_IMAGE, borrow ? "$$REMOVE" : null)));
        return new OwnStages(own, borrow, Lookups.areNeeded(request, moves, shard, start));
    }

    private static Doc unlessOwn(String field) {
        return Doc.of(
                "$cond", List.of(Doc.of("$and", List.of("$lsid", SessionPool.holds("$lsid.id"))), "$$REMOVE", field));
    }

    /** Under the client's collation other names could equal these, but not their hashes. */
    private static Doc inDatabases(StreamRequest request, List<String> names) {
        if (request.command().body().doc("collation").isEmpty()) {
            return Doc.of("ns.db", Doc.of("$in", names));
        }
        List<Long> hashes =
                names.stream().map(name -> KeyHash.of(Element.of(name))).toList();
        return Doc.of("$expr", Doc.of("$in", List.of(Doc.of("$toHashedIndexKey", "$ns.db"), hashes)));
    }
}
