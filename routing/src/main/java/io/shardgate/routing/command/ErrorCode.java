package io.shardgate.routing.command;

import io.shardgate.bson.Doc;
import java.util.Arrays;
import java.util.Locale;
import java.util.stream.Collectors;

/** MongoDB's codes for the errors that the router raises or acts on. */
public enum ErrorCode {
    INTERNAL_ERROR(1),
    BAD_VALUE(2),
    HOST_UNREACHABLE(6),
    FAILED_TO_PARSE(9),
    UNSUPPORTED_FORMAT(12),
    UNAUTHORIZED(13),
    TYPE_MISMATCH(14),
    INVALID_LENGTH(16),
    AUTHENTICATION_FAILED(18),
    ILLEGAL_OPERATION(20),
    INVALID_BSON(22, "InvalidBSON"),
    ALREADY_INITIALIZED(23),
    NAMESPACE_NOT_FOUND(26),
    INDEX_NOT_FOUND(27),
    CURSOR_NOT_FOUND(43),
    LOCK_BUSY(46),
    NAMESPACE_EXISTS(48),
    MAX_TIME_MS_EXPIRED(50, "MaxTimeMSExpired"),
    NOT_SINGLE_VALUE_FIELD(54),
    COMMAND_NOT_FOUND(59),
    SHARD_KEY_NOT_FOUND(61),
    WRITE_CONCERN_FAILED(64),
    MULTIPLE_ERRORS_OCCURRED(65),
    CANNOT_CREATE_INDEX(67),
    SHARD_NOT_FOUND(70),
    INVALID_OPTIONS(72),
    INVALID_NAMESPACE(73),
    OPERATION_FAILED(96),

    WRITE_CONFLICT(112),
    COMMAND_NOT_SUPPORTED(115),
    CONFLICTING_OPERATION_IN_PROGRESS(117),
    NAMESPACE_NOT_SHARDED(118),
    FAILED_TO_SATISFY_READ_PREFERENCE(133),
    CURSOR_IN_USE(143),
    TRANSACTION_TOO_OLD(225),
    CURSOR_KILLED(237),
    SNAPSHOT_TOO_OLD(239),
    SNAPSHOT_UNAVAILABLE(246),
    NO_SUCH_TRANSACTION(251),
    TRANSACTION_COMMITTED(256),
    TRANSACTION_TOO_LARGE(257),
    INVALID_RESUME_TOKEN(260),
    EXCEEDED_TIME_LIMIT(262),
    OPERATION_NOT_SUPPORTED_IN_TRANSACTION(263),
    CLIENT_DISCONNECT(279),
    CHANGE_STREAM_FATAL_ERROR(280),
    CHANGE_STREAM_HISTORY_LOST(286),
    MECHANISM_UNAVAILABLE(334),
    API_VERSION_ERROR(322, "APIVersionError"),
    API_STRICT_ERROR(323, "APIStrictError"),
    API_MISMATCH_ERROR(347, "APIMismatchError"),
    UNSUPPORTED_OP_QUERY_COMMAND(352),
    BSON_OBJECT_TOO_LARGE(10334, "BSONObjectTooLarge"),
    DUPLICATE_KEY(11000),
    INTERRUPTED(11601),
    DATABASE_DIFFER_CASE(13297),
    STALE_CONFIG(13388),
    FULL_KEY_REQUIRED(31025, "Location31025"),
    MISSING_FIELD(40414, "Location40414"),
    UNKNOWN_FIELD(40415, "Location40415");

    private final int code;
    private final String codeName;

    ErrorCode(int code) {
        this.code = code;
        this.codeName = Arrays.stream(name().split("_", -1))
                .map(word -> word.charAt(0) + word.substring(1).toLowerCase(Locale.ROOT))
                .collect(Collectors.joining());
    }

    ErrorCode(int code, String codeName) {
        this.code = code;
        this.codeName = codeName;
    }

    public int code() {
        return code;
    }

    /** Whether a reply, write error or write concern error has this code. */
    public boolean isIn(Doc error) {
        return error.number("code", 0) == code;
    }

    public CommandException error(String message) {
        return new CommandException(reply(message));
    }

    public Doc reply(String message) {
        return Replies.error(code, codeName, message);
    }
}
