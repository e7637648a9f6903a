package io.shardgate.routing.fence;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.transaction.Recovery;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** Tells a dead router from a stalled one. A process that has ended has no connections, and so can send nothing more. */
public final class Lapses {
    private final Sender sender;

    public Lapses(Sender sender) {
        this.sender = sender;
    }

    /** Forgets the lapsed routers that have no connection to the shard, and gives the record that then stands. */
    public CompletableFuture<FenceRecord> review(String shard) {
        return read(shard)
                .thenCompose(record -> !record.hasLapses()
                        ? completedFuture(record)
                        : connected(shard)
                                .thenCompose(connected -> Async.inTurn(
                                        record.lapsed().elements(),
                                        lapse -> connected.contains(Recovery.APPLICATION_PREFIX + lapse.name())
                                                ? Async.done()
                                                : sender.call(shard, FenceRecord.forget(lapse))))
                                .thenCompose(done -> read(shard)));
    }

    private CompletableFuture<FenceRecord> read(String shard) {
        return FenceRecord.read(sender, shard)
                .thenApply(record -> record.orElseThrow(
                        () -> ErrorCode.ILLEGAL_OPERATION.error("shard " + shard + " has lost its fence record")));
    }

    /** An operation that outlives its connection is listed too. */
    private CompletableFuture<List<String>> connected(String shard) {
        List<Doc> pipeline = List.of(
                Doc.of("$currentOp", Doc.of("allUsers", true, "idleConnections", true, "idleSessions", false)),
                Doc.of("$match", Doc.of("appName", Doc.of("$regex", "^" + Recovery.APPLICATION_PREFIX))),
                Doc.of("$group", Doc.of("_id", "$appName")));
        return sender.list(shard, Command.admin(Doc.of("aggregate", 1, "pipeline", pipeline, "cursor", Doc.EMPTY)))
                .thenApply(
                        names -> names.stream().map(name -> name.string("_id")).toList());
    }
}
