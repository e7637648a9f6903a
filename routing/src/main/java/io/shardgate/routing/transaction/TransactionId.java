package io.shardgate.routing.transaction;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Caller;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.UserId;
import java.util.HexFormat;
import org.jspecify.annotations.Nullable;

/** Names a transaction on every shard: its session, with the user if there is one, and its number in that session. */
public record TransactionId(Doc session, long number) {
    /** The session and number of a client's command. A retryable write has them too. */
    public static TransactionId of(Command command) {
        Doc body = command.body();
        return new TransactionId(
                        body.require("lsid").asDoc(), body.require("txnNumber").asLong())
                .ownedBy(command.caller().user());
    }

    /** Those in a record, or in a shard's list of its operations. */
    public static TransactionId of(Doc holder) {
        Doc session = holder.require("lsid").asDoc();
        return new TransactionId(session, holder.require("txnNumber").asLong()).ownedBy(UserId.in(session));
    }

    TransactionId ownedBy(@Nullable UserId user) {
        return new TransactionId(UserId.session(session, user), number);
    }

    @Nullable
    UserId user() {
        return UserId.in(session);
    }

    /** The id of the records about it. */
    public String key() {
        UserId user = user();
        return HexFormat.of().formatHex(session.require("id").asBinary()) + (user == null ? "" : "@" + user.hex()) + ":"
                + number;
    }

    /** As {@link #of} reads it. */
    public Doc toDoc() {
        return Doc.of("lsid", session, "txnNumber", number);
    }

    /** The fields that put a command inside the transaction. */
    Doc fields() {
        return Doc.of("lsid", session.only("id"), "txnNumber", number, "autocommit", false);
    }

    Command commit(Doc options) {
        return Command.admin(Doc.of("commitTransaction", 1).plus(fields()).plus(options))
                .by(Caller.actingFor(user()));
    }

    Command abort(Doc options) {
        return Command.admin(Doc.of("abortTransaction", 1).plus(fields()).plus(options))
                .by(Caller.actingFor(user()));
    }
}
