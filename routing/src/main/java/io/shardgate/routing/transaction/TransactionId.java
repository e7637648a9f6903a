package io.shardgate.routing.transaction;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import java.util.HexFormat;

/** Names a transaction on every shard: its session and its number in that session. */
public record TransactionId(Doc session, long number) {
    /** The session and number that a command carries. A retryable write has them too. */
    public static TransactionId of(Doc holder) {
        return new TransactionId(
                holder.require("lsid").asDoc().only("id"),
                holder.require("txnNumber").asLong());
    }

    /** The id of the records about it. */
    public String key() {
        return HexFormat.of().formatHex(session.require("id").asBinary()) + ":" + number;
    }

    /** As {@link #of} reads it. */
    public Doc toDoc() {
        return Doc.of("lsid", session, "txnNumber", number);
    }

    /** The fields that put a command inside the transaction. */
    Doc fields() {
        return toDoc().with("autocommit", false);
    }

    Command commit(Doc options) {
        return Command.admin(Doc.of("commitTransaction", 1).plus(fields()).plus(options));
    }

    Command abort(Doc options) {
        return Command.admin(Doc.of("abortTransaction", 1).plus(fields()).plus(options));
    }
}
