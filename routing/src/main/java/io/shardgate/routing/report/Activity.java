package io.shardgate.routing.report;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.routing.transaction.Recovery;
import io.shardgate.routing.transaction.SessionPool;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import java.util.stream.Stream;
import org.bson.BsonRegularExpression;

/**
 * The operations and sessions on the shards, less the router's own, and the moves. These commands need no permit and do not queue behind
 * clients' requests, since they are wanted most when those are stuck.
 */
public record Activity(Cluster cluster, MoveOperations moves) {
    private static final String[] NOT_FILTERS = {
        "currentOp",
        "$all",
        "$ownOps",
        "$db",
        "$clusterTime",
        "$readPreference",
        "lsid",
        "comment",
        "maxTimeMS",
        "readConcern",
        "apiVersion",
        "apiStrict",
        "apiDeprecationErrors"
    };

    private static final Doc IN_OWN_SESSION = Doc.of("$and", List.of("$lsid", SessionPool.holds("$lsid.id")));

    /** Work on the router's records; its nudges and lookouts, which have no session; and its idle sessions. */
    private static final List<Doc> OWN_WORK = List.of(
            Doc.of("ns", startingWith(Names.ROUTER_DATABASE + "\\.")),
            Doc.of(
                    "ns", startingWith("admin\\."),
                    "lsid", Doc.of("$exists", false),
                    "$or",
                            List.of(
                                    Doc.of("appName", startingWith(Recovery.APPLICATION_PREFIX)),
                                    Doc.of("type", "idleCursor"))),
            Doc.of("type", "idleSession", "$expr", IN_OWN_SESSION));

    public CompletableFuture<Doc> currentOp(Command command) {
        Doc body = command.body();
        Doc options =
                Doc.of("allUsers", !body.flag("$ownOps"), "idleConnections", body.flag("$all"), "truncateOps", true);
        Command aggregate = Command.admin(Doc.of("aggregate", 1)
                        .plus(RemoteCursor.contextOf(command))
                        .plus(body.only("comment", "maxTimeMS", "readConcern")))
                .by(command.caller());
        return operations(aggregate, options, List.of(Doc.of("$match", body.without(NOT_FILTERS))))
                .thenApply(found -> {
                    if (found.stream().mapToLong(Doc::size).sum() > Doc.MAX_SIZE) {
                        throw ErrorCode.BSON_OBJECT_TOO_LARGE.error("the operations exceed 16 MiB; add a filter");
                    }
                    return Replies.ok(Doc.of("inprog", found));
                });
    }

    public CompletableFuture<Doc> killOp(Command command) {
        String given = command.body().require("op").isString() ? command.body().string("op") : "";
        if (MoveOperations.isMove(given)) {
            return moves.kill(command, given);
        }
        if (!given.matches("[^:]+:-?[0-9]{1,10}")) {
            throw CommandException.at(28625, "op must be \"shard:number\", as currentOp shows it in opid");
        }
        String shard = given.substring(0, given.indexOf(':'));
        Object id = Replies.count(Long.parseLong(given.substring(shard.length() + 1)));
        if (cluster.maps().current().shard(shard) == null) {
            throw ErrorCode.SHARD_NOT_FOUND.error("there is no shard named '" + shard + "'");
        }
        return cluster.background()
                .call(shard, command.with("op", id))
                .thenApply(reply -> Replies.ok(Doc.of("shard", shard, "shardid", id)));
    }

    /** What {@code $currentOp} gives with these options, after the filters. */
    CompletableFuture<List<Doc>> operations(Command aggregate, Doc options, List<Doc> filters) {
        if (options.flag("localOps")) {
            throw CommandException.unsupported(
                    "$currentOp with localOps", "leave it out to see the work on the shards");
        }
        CompletableFuture<List<Doc>> onShards = onShards(aggregate, shard -> {
            Doc fields = Doc.of(
                    "shard", Doc.of("$literal", shard),
                    "opid",
                            cond(
                                    "$opid",
                                    Doc.of("$concat", List.of(shard + ":", Doc.of("$toString", "$opid"))),
                                    "$$REMOVE"),
                    "client_s", "$client",
                    "client", "$$REMOVE",
                    "lsid", cond(IN_OWN_SESSION, "$$REMOVE", "$lsid"));
            List<Doc> stages = new ArrayList<>(List.of(
                    Doc.of("$currentOp", options),
                    Doc.of("$match", Doc.of("$nor", OWN_WORK)),
                    Doc.of("$addFields", fields)));
            stages.addAll(filters);
            return stages;
        });
        // A move is no user's own. With allUsers, an answer from the shards proves the right to see it.
        if (!options.flag("allUsers") && aggregate.caller().user() != null) {
            return onShards;
        }
        return onShards.thenCompose(found -> moves.list(aggregate, filters)
                .thenApply(
                        moving -> Stream.concat(found.stream(), moving.stream()).toList()));
    }

    /** Each session that some shard has in memory, with its last use on any. */
    CompletableFuture<List<Doc>> sessions(Command aggregate, Doc stage) {
        Doc foreign = Doc.of("$match", Doc.of("$expr", Doc.of("$not", List.of(SessionPool.holds("$_id.id")))));
        return onShards(aggregate, shard -> List.of(stage, foreign)).thenApply(found -> {
            Map<Doc, Doc> latest = new LinkedHashMap<>();
            found.forEach(session -> latest.merge(
                    session.doc("_id"),
                    session,
                    (a, b) -> BsonOrder.compare(a.require("lastUse"), b.require("lastUse")) < 0 ? b : a));
            return List.copyOf(latest.values());
        });
    }

    private CompletableFuture<List<Doc>> onShards(Command aggregate, Function<String, List<Doc>> stages) {
        Command base = onPrimary(aggregate).with("cursor", Doc.EMPTY);
        return Async.all(
                        cluster.maps().current().shardNames(),
                        shard -> cluster.background().list(shard, base.with("pipeline", stages.apply(shard))))
                .thenApply(found -> found.stream().flatMap(List::stream).toList());
    }

    /** killOp goes to the primary, so only its operations are listed. It need not wait for a time to report on now. */
    static Command onPrimary(Command command) {
        Doc concern = command.body().doc("readConcern").without("afterClusterTime");
        return command.with("$readPreference", null).with("readConcern", concern.isEmpty() ? null : concern);
    }

    private static Doc cond(Object test, Object then, Object otherwise) {
        return Doc.of("$cond", List.of(test, then, otherwise));
    }

    private static BsonRegularExpression startingWith(String pattern) {
        return new BsonRegularExpression("^" + pattern);
    }
}
