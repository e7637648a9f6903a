package io.shardgate.routing.command;

import io.shardgate.bson.Doc;

/** The ways in which a statement can break the shard key's rules. Each can be told from the error that it gives. */
public enum KeyRefusal {
    CHANGE_WITHOUT_KEY(
            "needs_full_key", ErrorCode.FULL_KEY_REQUIRED, "an update that changes the shard key needs the whole key "),
    UPSERT_WITHOUT_KEY(
            "needs_full_key", ErrorCode.SHARD_KEY_NOT_FOUND, "an upsert with multi:true needs the whole shard key "),
    NOT_ATOMIC(
            "needs_retryable_write",
            ErrorCode.ILLEGAL_OPERATION,
            "an update that changes the shard key must be a retryable write or in a transaction"),
    MOVE_IN_BATCH(
            "move_in_batch",
            ErrorCode.INVALID_OPTIONS,
            "an update that moves a document to another shard must be alone in its batch"),
    CHANGE_BY_MULTI(
            "multi_changes_key", ErrorCode.INVALID_OPTIONS, "an update with multi:true cannot change the shard key "),
    ARRAY_AFTER_UPDATE("bad_key_value", ErrorCode.NOT_SINGLE_VALUE_FIELD, "after the update the shard key "),
    ARRAY_IN_KEY("bad_key_value", ErrorCode.SHARD_KEY_NOT_FOUND, "a shard key cannot hold an array or lie inside one"),
    UNSET_TIME_IN_KEY(
            "bad_key_value",
            ErrorCode.BAD_VALUE,
            "a shard key cannot be Timestamp(0, 0), which the shard would replace with its own time");

    private final String rule;
    private final ErrorCode code;
    private final String opening;

    KeyRefusal(String rule, ErrorCode code, String opening) {
        this.rule = rule;
        this.code = code;
        this.opening = opening;
    }

    /** The rule's name for operators. */
    public String rule() {
        return rule;
    }

    /** Whether a reply or write error is this refusal. */
    public boolean isIn(Doc error) {
        return code.isIn(error) && error.string("errmsg", "").startsWith(opening);
    }

    public CommandException error() {
        return error("");
    }

    public CommandException error(String restOfMessage) {
        return code.error(opening + restOfMessage);
    }
}
