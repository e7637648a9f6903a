package io.shardgate.routing.write;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.transaction.RetryLog;
import io.shardgate.routing.transaction.TransactionId;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.ShardedCollection;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;

/** Finds the statements of a retry that ran before their range moved. Only the shard where they ran has a record of them. */
final class FormerOwners {
    private static final int WRONG_COLLECTION = 361;
    private static final Doc NOTHING = Doc.of("_id", Doc.of("$in", List.of()));

    private final Operation operation;
    private final Command command;
    private final WritePlanner planner;
    private final List<Move> moves;

    FormerOwners(Operation operation) {
        this.operation = operation;
        this.command = operation.command();
        this.planner = new WritePlanner(command, operation.map());
        this.moves = operation.map().moves().of(command.namespace()).all().stream()
                .filter(move -> operation.cluster().retries().isRecent(move.switchedAt())
                        && operation.map().shard(move.donor()) != null)
                .toList();
    }

    /** The shard on which each statement has run, by its place, unless it would go there anyway. */
    CompletableFuture<Map<Integer, String>> find() {
        List<Doc> entries = planner.entries();
        List<Integer> statementIds = planner.statementIds(entries.size());
        Map<String, List<Integer>> doubtful = new TreeMap<>();
        for (int i = 0; i < entries.size(); i++) {
            WritePlan.Forward forward =
                    planner.plan(entries.get(i), i) instanceof WritePlan.Forward plain ? plain : null;
            for (String shard : of(forward == null ? entries.get(i) : forward.statement())) {
                if (forward == null || !forward.shards().equals(List.of(shard))) {
                    doubtful.computeIfAbsent(shard, name -> new ArrayList<>()).add(i);
                }
            }
        }
        Map<Integer, String> found = new HashMap<>();
        return Async.inTurn(
                        doubtful.entrySet(),
                        group -> askShard(
                                        group.getKey(),
                                        group.getValue().stream()
                                                .map(statementIds::get)
                                                .toList())
                                .thenAccept(ran -> group.getValue().stream()
                                        .filter(i -> ran.contains(statementIds.get(i)))
                                        .forEach(i -> found.put(i, group.getKey()))))
                .thenApply(done -> found);
    }

    /** The places of the statements that have claimed a shard, though their key may need only one now. */
    CompletableFuture<Set<Integer>> claimed() {
        List<Doc> entries = planner.entries();
        List<Integer> statementIds = planner.statementIds(entries.size());
        Cluster cluster = operation.cluster();
        Set<Integer> claimed = new HashSet<>();
        return Async.inTurn(
                        IntStream.range(0, entries.size())
                                .filter(i -> planner.hasLooseKey(entries.get(i)))
                                .boxed()
                                .toList(),
                        i -> new RetryLog(
                                        TransactionId.of(command),
                                        statementIds.get(i),
                                        cluster.transactions(),
                                        cluster.scheduler())
                                .findClaim(operation.outside(), operation.home(), 0)
                                .thenAccept(claim -> claim.ifPresent(found -> claimed.add(i))))
                .thenApply(done -> claimed);
    }

    /** Without a key it is the home from before the sharding: since then, such a write has claimed its shard. */
    List<String> of(Doc entry) {
        Doc key = planner.keyOf(entry);
        boolean loose = planner.hasLooseKey(entry);
        ShardedCollection collection = operation.collection();
        return moves.stream()
                .filter(move -> collection != null && move.key().equals(collection.key()))
                .filter(move -> key == null ? move.donor().equals(move.recipient()) : loose || move.holds(key))
                .map(Move::donor)
                .distinct()
                .toList();
    }

    /**
     * Gives those of the statement ids that the shard has run. It answers these from its record, and refuses the others as
     * they name a collection that does not exist, so the question needs no right that the write does not.
     */
    private CompletableFuture<Set<Integer>> askShard(String shard, List<Integer> statementIds) {
        String name = command.name().equalsIgnoreCase("findAndModify")
                ? (command.body().flag("remove") ? "delete" : "update")
                : command.name();
        Doc statement = switch (name) {
            case "insert" -> Doc.EMPTY;
            case "update" -> Doc.of("q", NOTHING, "u", Doc.EMPTY);
            default -> Doc.of("q", NOTHING, "limit", 1);
        };
        Doc body = Doc.of(
                        name,
                        command.namespace().collection(),
                        "ordered",
                        false,
                        "collectionUUID",
                        UUID.randomUUID(),
                        "stmtIds",
                        statementIds)
                .plus(command.body().only("lsid", "txnNumber", "maxTimeMS"));
        Command question = Command.of(command.database(), body)
                .withDocuments(
                        name.equals("insert") ? "documents" : name + "s",
                        Collections.nCopies(statementIds.size(), statement))
                .by(command.caller());
        return operation
                .cluster()
                .dispatcher()
                .send(shard, question, Lane.REQUEST, operation.map().version())
                .thenApply(reply -> {
                    List<Doc> refused = Replies.check(reply).docs("writeErrors");
                    refused.stream()
                            .filter(error -> error.number("code", 0) != WRONG_COLLECTION)
                            .findFirst()
                            .ifPresent(error -> Replies.check(Doc.of("ok", 0.0).plus(error.without("index"))));
                    Element retried = reply.get("retriedStmtIds");
                    Set<Integer> ran = retried == null
                            ? Set.of()
                            : Set.copyOf(retried.asArray().map(id -> (int) id.asLong()));
                    if (ran.size() + refused.size() != statementIds.size()) {
                        throw ErrorCode.OPERATION_FAILED.error(
                                "shard " + shard + " did not say which statements it had run before their range moved");
                    }
                    return ran;
                });
    }
}
