package io.shardgate.routing.transaction;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.transaction.FakeOplog.DocumentKey;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.HexFormat;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.function.BiConsumer;
import java.util.stream.Stream;

/** A replica set's primary, as far as the commit protocol can tell. Its error codes and labels are mongod 6.0's. */
final class FakeReplicaSet {
    static final Duration TRANSACTION_LIFETIME = Duration.ofSeconds(60);

    /** Committed transactions are part of the data, so a failover keeps or undoes both together. */
    /** What mongod without authentication lists as a session's user: the SHA-256 of nothing. */
    private static final byte[] NOBODY =
            HexFormat.of().parseHex("e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855");

    private static final String COMMITS = "config.transactions";

    private enum State {
        OPEN,
        COMMITTED,
        ABORTED
    }

    /** A session's latest transaction. */
    private static final class Session {
        final Map<DocumentKey, Doc> writes = new LinkedHashMap<>();
        final TransactionId id;
        State state;
        Doc api = Doc.EMPTY;
        String application = "";
        int snapshot;

        Session(TransactionId id, State state) {
            this.id = id;
            this.state = state;
        }
    }

    final String name;
    final FakeOplog oplog;

    /** The keys of the transactions that were open when their session began another. */
    final Set<String> overtaken = new HashSet<>();

    private final VirtualTime time;
    private final BiConsumer<FakeReplicaSet, Map<DocumentKey, Doc>> beforeWrite;
    private final Map<Doc, Session> sessions = new LinkedHashMap<>();
    private final List<CompletableFuture<Doc>> unanswered = new ArrayList<>();
    private final List<Runnable> blocked = new ArrayList<>();

    FakeReplicaSet(String name, VirtualTime time, BiConsumer<FakeReplicaSet, Map<DocumentKey, Doc>> beforeWrite) {
        this.name = name;
        this.time = time;
        this.beforeWrite = beforeWrite;
        this.oplog = new FakeOplog(time);
    }

    CompletableFuture<Doc> run(Command command, String application) {
        CompletableFuture<Doc> answer = new CompletableFuture<>();
        unanswered.removeIf(CompletableFuture::isDone);
        unanswered.add(answer);
        if (command.isInTransaction()) {
            answer(command, inTransaction(command, application), answer);
        } else if (command.name().equals("aggregate")) {
            answer.complete(
                    currentOperations(command.documents("pipeline").get(1).doc("$match")));
        } else {
            outside(command, answer);
        }
        return answer;
    }

    /** Loses the open transactions, and all but a share of the writes that no majority has. */
    void failOver(double share) {
        oplog.failOver(share);
        sessions.clear();
        blocked.clear();
        for (Doc commit : documents(COMMITS)) {
            TransactionId id = TransactionId.of(commit);
            sessions.put(id.session(), new Session(id, State.COMMITTED));
        }
        List.copyOf(unanswered).forEach(answer -> answer.complete(notPrimary()));
    }

    static Doc notPrimary() {
        return Doc.of("ok", 0.0, "errmsg", "not primary", "code", 10107);
    }

    List<Doc> documents(String namespace) {
        return oplog.at(oplog.last()).entrySet().stream()
                .filter(entry -> entry.getKey().namespace().equals(namespace))
                .map(Map.Entry::getValue)
                .toList();
    }

    List<Doc> records(String collection) {
        return documents(Names.ROUTER_DATABASE + "." + collection);
    }

    long openTransactions() {
        return open().count();
    }

    private Stream<Session> open() {
        return sessions.values().stream().filter(session -> session.state == State.OPEN);
    }

    /** Even a command that wrote nothing waits for a majority to have what it saw. */
    private void answer(Command command, Doc reply, CompletableFuture<Doc> answer) {
        if (command.body().doc("writeConcern").string("w", "").equals("majority")) {
            oplog.awaitMajority(() -> answer.complete(reply));
        } else {
            answer.complete(reply);
        }
    }

    private void outside(Command command, CompletableFuture<Doc> answer) {
        if (answer.isDone()) {
            return;
        }
        boolean committed = command.body().doc("readConcern").equals(Records.COMMITTED);
        FakeStatement statement = new FakeStatement(command, oplog.at(committed ? oplog.majority() : oplog.last()));
        if (isLocked(statement, null)) {
            // mongod lets an upsert wait for the lock past its maxTimeMS.
            blocked.add(() -> outside(command, answer));
            return;
        }
        write(statement.writes);
        answer(command, statement.reply, answer);
    }

    private Doc inTransaction(Command command, String application) {
        TransactionId id = TransactionId.of(command.body());
        Doc api = command.body().only("apiVersion", "apiStrict", "apiDeprecationErrors");
        Session session = sessions.get(id.session());
        long latest = session == null ? -1 : session.id.number();
        if (id.number() < latest) {
            return ErrorCode.TRANSACTION_TOO_OLD.reply("the session has gone on");
        }
        if (command.body().has("startTransaction")) {
            if (id.number() == latest) {
                return ErrorCode.CONFLICTING_OPERATION_IN_PROGRESS.reply("started before");
            }
            if (session != null && session.state == State.OPEN) {
                overtaken.add(session.id.key());
                abort(session);
            }
            session = start(id, api);
        } else if (id.number() > latest || session.state == State.ABORTED) {
            return Replies.withLabel(ErrorCode.NO_SUCH_TRANSACTION.reply("no such transaction"), Replies.TRANSIENT);
        }
        if (session.state == State.COMMITTED) {
            return command.name().equals("commitTransaction")
                    ? Replies.OK
                    : ErrorCode.TRANSACTION_COMMITTED.reply("committed");
        }
        if (!api.equals(session.api)) {
            return ErrorCode.API_MISMATCH_ERROR.reply("other API fields");
        }
        session.application = application;
        return switch (command.name()) {
            case "commitTransaction" -> commit(session);
            case "abortTransaction" -> abort(session);
            default -> statement(session, command);
        };
    }

    private Session start(TransactionId id, Doc api) {
        Session session = new Session(id, State.OPEN);
        session.api = api;
        session.snapshot = oplog.last();
        sessions.put(id.session(), session);
        time.schedule(TRANSACTION_LIFETIME, () -> {
            if (session.state == State.OPEN) {
                abort(session);
            }
        });
        return session;
    }

    private Doc statement(Session session, Command command) {
        FakeStatement statement =
                new FakeStatement(command, FakeOplog.apply(oplog.at(session.snapshot), session.writes));
        if (isLocked(statement, session)
                || statement.writes.keySet().stream().anyMatch(key -> oplog.isWrittenAfter(session.snapshot, key))) {
            abort(session);
            return Replies.withLabel(ErrorCode.WRITE_CONFLICT.reply("write conflict"), Replies.TRANSIENT);
        }
        session.writes.putAll(statement.writes);
        if (statement.reply.has("writeErrors")) {
            abort(session);
        }
        return statement.reply;
    }

    private boolean isLocked(FakeStatement statement, Session own) {
        return open().anyMatch(other ->
                !other.equals(own) && statement.writes.keySet().stream().anyMatch(other.writes::containsKey));
    }

    private Doc commit(Session session) {
        if (!session.writes.isEmpty()) {
            Doc record = Doc.of("_id", session.id.session()).plus(session.id.toDoc());
            session.writes.put(DocumentKey.of(COMMITS, record), record);
            write(session.writes);
        }
        return end(session, State.COMMITTED);
    }

    private Doc abort(Session session) {
        return end(session, State.ABORTED);
    }

    private Doc end(Session session, State state) {
        session.state = state;
        List<Runnable> woken = List.copyOf(blocked);
        blocked.clear();
        woken.forEach(task -> time.schedule(time.upTo(1), task));
        return Replies.OK;
    }

    private void write(Map<DocumentKey, Doc> writes) {
        if (!writes.isEmpty()) {
            beforeWrite.accept(this, writes);
            oplog.append(writes);
        }
    }

    private Doc currentOperations(Doc filter) {
        return Replies.ok(FakeStatement.cursor(
                "admin.$cmd.aggregate",
                open().map(session -> Doc.of(
                                "appName",
                                session.application,
                                "lsid",
                                session.id.session().with("uid", NOBODY),
                                "transaction",
                                Doc.of("parameters", Doc.of("txnNumber", session.id.number()))))
                        .filter(operation -> FakeQuery.matches(operation, filter))
                        .toList()));
    }
}
