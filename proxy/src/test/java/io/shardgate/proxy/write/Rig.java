package io.shardgate.proxy.write;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import java.util.List;
import java.util.Set;
import java.util.UUID;
import java.util.stream.Stream;
import org.bson.BsonBinary;
import org.bson.BsonBoolean;
import org.bson.BsonDocument;
import org.bson.BsonInt64;

/** Sends raw write commands to a twin's two sides, in each of the ways that a client can. */
final class Rig implements AutoCloseable {
    enum Mode {
        PLAIN,
        RETRYABLE,
        TRANSACTION,
        /** In a transaction that has already updated another database, on another shard, so the router must track it. */
        TRACKED
    }

    private static final String ELSEWHERE = "elsewhere";

    final Twin twin;
    private final WireClient router = new WireClient(TestCluster.router().address());
    private final WireClient second = new WireClient(TestCluster.secondRouter().address());
    private final WireClient oracle = new WireClient(TestCluster.oracleAddress());
    private final BsonDocument session = new BsonDocument("id", new BsonBinary(UUID.randomUUID()));
    private long number;

    Rig(Twin twin) {
        this.twin = twin;
        TestCluster.router().admin("{enableSharding: '%s', primaryShard: 'shard2'}", ELSEWHERE);
    }

    /** Leaves both sides with exactly these documents. */
    void reset(List<BsonDocument> documents) {
        twin.sharded().deleteMany(doc("{}"));
        twin.oracle().deleteMany(doc("{}"));
        twin.insert(documents);
    }

    /** A command on the twin, from its name and its other fields. */
    BsonDocument command(String name, String fields) {
        return doc("{%s: '%s', %s}", name, twin.name(), fields);
    }

    /** One statement, or the fields of a findAndModify, as a command. */
    BsonDocument statement(String name, String statement) {
        return command(
                name,
                switch (name) {
                    case "findAndModify" -> statement;
                    case "insert" -> "documents: [" + statement + "]";
                    default -> name + "s: [" + statement + "]";
                });
    }

    BsonDocument run(Mode mode, BsonDocument command) {
        number++;
        return run(router, mode, command);
    }

    /** Sends the last retryable write again, to the other router. */
    BsonDocument retry(BsonDocument command) {
        return run(second, Mode.RETRYABLE, command);
    }

    /** Runs the command on both sides, which must reply alike and end up alike. A retry must change nothing more. */
    BsonDocument same(Mode mode, BsonDocument command) {
        BsonDocument reply = run(mode, command);
        matchOracle(mode, command, reply);
        return reply;
    }

    void matchOracle(Mode mode, BsonDocument command, BsonDocument reply) {
        assertThat(essence(reply)).as("%s %s: %s", mode, command, reply).isEqualTo(essence(run(oracle, mode, command)));
        // A replica set does not record a statement that changed nothing, so such a retry may count differently.
        if (mode == Mode.RETRYABLE
                && code(reply) == 0
                && reply.getNumber("nModified", new BsonInt64(1)).intValue() == 1) {
            assertThat(essence(retry(command))).as("the retry of %s", command).isEqualTo(essence(reply));
        }
        twin.assertConsistent();
    }

    /** The router must refuse the command with the code, and change nothing. */
    BsonDocument refused(int code, Mode mode, BsonDocument command) {
        BsonDocument reply = run(mode, command);
        assertThat(code(reply)).as("%s %s: %s", mode, command, reply).isEqualTo(code);
        twin.assertConsistent();
        return reply;
    }

    /** The error's code, or the first write error's, or 0. */
    static int code(BsonDocument reply) {
        BsonDocument error = reply.containsKey("writeErrors")
                ? reply.getArray("writeErrors").get(0).asDocument()
                : reply;
        return error.getNumber("code", new BsonInt64(0)).intValue();
    }

    private BsonDocument run(WireClient wire, Mode mode, BsonDocument command) {
        if (mode == Mode.PLAIN) {
            return wire.run(Twin.DATABASE, command);
        }
        if (mode == Mode.RETRYABLE) {
            return wire.run(
                    Twin.DATABASE, command.clone().append("lsid", session).append("txnNumber", new BsonInt64(number)));
        }
        BsonDocument statement = inTransaction(command);
        if (mode == Mode.TRACKED) {
            BsonDocument first = inTransaction(doc(
                    "{update: 'counter', updates: [{q: {_id: '%s'}, u: {$inc: {n: 1}}, upsert: true}]}", twin.name()));
            assertThat(code(wire.run(ELSEWHERE, first.append("startTransaction", BsonBoolean.TRUE))))
                    .isZero();
        } else {
            statement.append("startTransaction", BsonBoolean.TRUE);
        }
        BsonDocument reply = wire.run(Twin.DATABASE, statement);
        BsonDocument commit = wire.run("admin", inTransaction(doc("{commitTransaction: 1}")));
        if (wire == router) {
            assertThat(code(commit)).as("%s after %s", commit, reply).isEqualTo(code(reply) == 0 ? 0 : 251);
        }
        return reply;
    }

    private BsonDocument inTransaction(BsonDocument command) {
        return command.clone()
                .append("lsid", session)
                .append("txnNumber", new BsonInt64(number))
                .append("autocommit", BsonBoolean.FALSE);
    }

    /** What a driver reads from a reply. An error inside a transaction ends it, whichever way it is reported. */
    private static BsonDocument essence(BsonDocument reply) {
        BsonDocument essence = reply.clone();
        essence.keySet()
                .retainAll(
                        Set.of("ok", "n", "nModified", "upserted", "lastErrorObject", "value", "code", "writeErrors"));
        if (essence.containsKey("writeErrors")) {
            essence.getArray("writeErrors")
                    .forEach(error ->
                            error.asDocument().keySet().retainAll(Set.of("index", "code", "keyPattern", "keyValue")));
        }
        return essence;
    }

    @Override
    public void close() {
        Stream.of(router, second, oracle).forEach(WireClient::close);
    }
}
