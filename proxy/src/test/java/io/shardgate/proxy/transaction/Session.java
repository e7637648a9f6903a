package io.shardgate.proxy.transaction;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.TestCluster.shard;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.TestUsers;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.UserId;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.function.BiPredicate;
import org.bson.BsonBinary;
import org.bson.BsonDocument;
import org.bson.BsonInt64;
import org.bson.BsonValue;

/** A session driven by raw commands, so that a test picks the router for each and nothing is retried unseen. */
final class Session {
    private final UUID id = UUID.randomUUID();
    private final String database;
    private long number;
    private boolean started;
    private BsonValue token;

    Session(String database) {
        this.database = database;
    }

    BsonDocument lsid() {
        return new BsonDocument("id", new BsonBinary(id));
    }

    /** The id of the router's records about the present transaction. */
    String key() {
        String user = TestUsers.SHARED ? "@" + UserId.of(TestUsers.APP, "admin").hex() : "";
        return id.toString().replace("-", "") + user + ":" + number;
    }

    /** Goes on to the next transaction or retryable write. */
    Session next() {
        number++;
        started = false;
        token = null;
        return this;
    }

    Reply plain(TestRouter via, String json) {
        return Reply.of(via, database, doc(json).append("lsid", lsid()));
    }

    Reply retryable(TestRouter via, String json) {
        return Reply.of(via, database, numbered(json));
    }

    /** A statement of the transaction, which the first one starts. */
    Reply run(TestRouter via, String json) {
        BsonDocument command = inTransaction(json);
        if (!started) {
            command.putAll(doc("{startTransaction: true}"));
            started = true;
        }
        Reply reply = Reply.of(via, database, command);
        token = reply.body().get("recoveryToken", token);
        return reply;
    }

    Reply commit(TestRouter via) {
        return Reply.of(via, "admin", inTransaction("{commitTransaction: 1}").append("recoveryToken", token));
    }

    CompletableFuture<Reply> startCommit(TestRouter via) {
        BsonDocument commit = inTransaction("{commitTransaction: 1}");
        return Background.start(() -> Reply.of(via, "admin", commit));
    }

    Reply abort(TestRouter via) {
        return Reply.of(via, "admin", inTransaction("{abortTransaction: 1}").append("recoveryToken", token));
    }

    BsonDocument inTransaction(String json) {
        BsonDocument command = numbered(json);
        command.putAll(doc("{autocommit: false}"));
        return command;
    }

    boolean owns(Command command) {
        return command.body().doc("lsid").equals(Doc.from(lsid()));
    }

    BiPredicate<String, Command> commitOn(String target) {
        return (shard, command) -> shard.equals(target) && command.name().equals("commitTransaction") && owns(command);
    }

    private BsonDocument numbered(String json) {
        return doc(json).append("lsid", lsid()).append("txnNumber", new BsonInt64(number));
    }
}
