package io.shardgate.routing.transaction;

import static java.util.Objects.requireNonNullElse;
import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.routing.command.Caller;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Sender;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/** One transaction's statements: it starts on each shard with the first command that goes there. */
public final class Transaction {
    private static final String[] OWN_FIELDS = {
        "lsid",
        "txnNumber",
        "autocommit",
        "startTransaction",
        "readConcern",
        "writeConcern",
        "$readPreference",
        "apiVersion",
        "apiStrict",
        "apiDeprecationErrors"
    };

    private volatile TransactionId id;
    private final Doc api;
    private final Link link;
    private final Sender plain;
    private final WriteSet writes;

    /** Each shard with the oldest version of the map that work there was planned with. */
    private final Map<String, Long> participants = new LinkedHashMap<>();

    private @Nullable Doc readConcern;
    private Caller owner = Caller.ROUTER;
    private boolean aborted;
    private boolean tookSecondChance;
    private boolean isSecondChance;

    /**
     * @param api the Stable API fields that every command of the transaction must repeat
     * @param plain reaches shards outside the fence, for commits and aborts
     */
    Transaction(TransactionId id, Doc api, Link link, Sender plain, boolean trackAll) {
        this.id = id;
        this.api = api;
        this.link = link;
        this.plain = plain;
        this.writes = new WriteSet(trackAll);
    }

    public TransactionId id() {
        return id;
    }

    public WriteSet writes() {
        return writes;
    }

    /** Whether it may pass off an error that could be its own fault as transient. No two in a row of a session may. */
    public synchronized boolean takeSecondChance() {
        tookSecondChance = !isSecondChance;
        return tookSecondChance;
    }

    synchronized boolean tookSecondChance() {
        return tookSecondChance;
    }

    synchronized void noteSecondChance() {
        isSecondChance = true;
    }

    /** Makes it that client's, unless it is somebody's already. */
    synchronized void claimFor(Caller caller) {
        if (owner == Caller.ROUTER) {
            owner = caller.staying();
            id = id.ownedBy(caller.user());
        }
    }

    synchronized Caller owner() {
        return owner;
    }

    Command commitCommand(Doc options) {
        return id.commit(api.plus(options)).by(owner());
    }

    /** Sets the read concern that the transaction starts with on each shard. */
    public synchronized void readAt(Doc concern) {
        readConcern = concern.isEmpty() ? null : concern;
    }

    synchronized Doc readConcern() {
        return requireNonNullElse(readConcern, Doc.EMPTY);
    }

    /** Sends statements that were planned with that version of the map. Wait for each before the next to its shard. */
    public Sender sender(long mapVersion) {
        return (shard, command) -> send(shard, command, mapVersion);
    }

    /** Sends the commit protocol's statements to shards that have joined. */
    Sender sender() {
        return sender(Long.MAX_VALUE);
    }

    private CompletableFuture<Doc> send(String shard, Command command, long mapVersion) {
        DocBuilder body = new DocBuilder(command.body().size() + 160)
                .addAll(command.body().without(OWN_FIELDS));
        body.addAll(id.fields()).addAll(api);
        claimFor(command.caller());
        long version;
        synchronized (this) {
            if (aborted) {
                return completedFuture(noSuchTransaction(id));
            }
            if (!participants.containsKey(shard)) {
                body.add("startTransaction", true).add("readConcern", readConcern);
            }
            version = participants.merge(shard, mapVersion, Math::min);
        }
        Command statement =
                command.withBody(body.build()).by(command.caller() == Caller.ROUTER ? owner() : command.caller());
        return link.send(shard, statement, version).thenApply(reply -> {
            if (isAborted()) {
                // The abort may have overtaken the statement that started the transaction there.
                plain.send(shard, id.abort(api).by(owner()));
            }
            return !Replies.isOk(reply) && Replies.isRetriable(reply)
                    ? Replies.withLabel(reply, Replies.TRANSIENT)
                    : reply;
        });
    }

    /** The reply to an abort of a transaction that has ended. */
    static Doc tooLateToAbort(TransactionId id, boolean committed) {
        return committed
                ? ErrorCode.TRANSACTION_COMMITTED.reply("transaction " + id.number() + " has been committed")
                : noSuchTransaction(id);
    }

    static Doc noSuchTransaction(TransactionId id) {
        return Replies.withLabel(
                ErrorCode.NO_SUCH_TRANSACTION.reply(
                        "transaction " + id.number() + " has been aborted, or was never started here"),
                Replies.TRANSIENT);
    }

    synchronized boolean isAborted() {
        return aborted;
    }

    synchronized List<String> participants() {
        return List.copyOf(participants.keySet());
    }

    /** The written shards in commit order. If none was written, the first shard stands in as the decider. */
    List<String> writers() {
        List<String> joined = participants();
        List<String> order =
                writes.commitOrder().stream().filter(joined::contains).toList();
        return order.isEmpty() ? joined.stream().limit(1).toList() : order;
    }

    Doc api() {
        return api;
    }

    /** Fails if a change of the map may have passed any of its statements by. */
    CompletableFuture<?> confirm() {
        Map<String, Long> versions;
        synchronized (this) {
            versions = new LinkedHashMap<>(participants);
        }
        return Async.all(versions.entrySet(), entry -> link.confirm(entry.getKey(), entry.getValue()));
    }

    /** Aborts on every shard, and gives their replies. Never call it once the decider may have committed. */
    CompletableFuture<List<Doc>> abort(Doc options) {
        synchronized (this) {
            aborted = true;
        }
        writes.forgetEntries();
        Command abort = id.abort(api.plus(options)).by(owner());
        // A live router's transaction is nobody's orphan, so a lost abort would leave its locks for a minute.
        return Async.all(
                participants(),
                shard -> plain.send(shard, abort)
                        .thenCompose(reply -> ErrorCode.HOST_UNREACHABLE.isIn(reply)
                                ? plain.send(shard, abort)
                                : completedFuture(reply)));
    }
}
