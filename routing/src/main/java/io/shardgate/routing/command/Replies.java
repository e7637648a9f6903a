package io.shardgate.routing.command;

import io.shardgate.bson.BsonShapeException;
import io.shardgate.bson.Doc;
import io.shardgate.shardmap.MapStoreException;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletionException;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Reads and builds replies. This is the one place where a failure becomes what the client sees. */
public final class Replies {
    public static final Doc OK = Doc.of("ok", 1.0);
    public static final String TRANSIENT = "TransientTransactionError";
    public static final String RETRYABLE_WRITE = "RetryableWriteError";
    public static final String RESUMABLE = "ResumableChangeStreamError";

    private static final String OUT_OF_TIME = "maxTimeMS ended while ";
    private static final Logger LOG = LoggerFactory.getLogger(Replies.class);

    /** "Not primary" and "shutting down" in their several forms, and the router's own stale map. */
    private static final Set<Long> STATE_CHANGES =
            Set.of(91L, 189L, 10058L, 10107L, 11600L, 11602L, 13388L, 13435L, 13436L);

    private static final Set<Long> NETWORK_ERRORS = Set.of(6L, 7L, 89L, 133L, 262L, 9001L);

    private Replies() {}

    public static Doc ok(Doc fields) {
        return fields.plus(OK);
    }

    static Doc error(int code, String codeName, String message) {
        return Doc.of("ok", 0.0, "errmsg", message, "code", code, "codeName", codeName);
    }

    public static boolean isOk(Doc reply) {
        return reply.flag("ok");
    }

    /** Whether the command worked in full: no error, no write error and no write concern error. */
    public static boolean isClean(Doc reply) {
        return isOk(reply) && !reply.has("writeErrors") && !reply.has("writeConcernError");
    }

    /** Returns the reply, or throws it if it says ok:0. */
    public static Doc check(Doc reply) {
        if (!isOk(reply)) {
            throw new CommandException(reply);
        }
        return reply;
    }

    /** As {@link #check}, and throws a write error or write concern error too. */
    public static Doc checkClean(Doc reply) {
        if (isClean(check(reply))) {
            return reply;
        }
        Doc error = reply.has("writeErrors") ? reply.docs("writeErrors").get(0) : reply.doc("writeConcernError");
        throw new CommandException(
                Doc.of("ok", 0.0).plus(error.without("index")).plus(reply.only("errorLabels")));
    }

    /** Whether a shard failed over or was out of reach, so that another try may work. The outcome is unknown. */
    public static boolean isRetriable(Doc reply) {
        long code = (isOk(reply) ? reply.doc("writeConcernError") : reply).number("code", 0);
        return STATE_CHANGES.contains(code) || NETWORK_ERRORS.contains(code);
    }

    /** The reply for a command whose maxTimeMS ended before a shard could take it. */
    public static Doc outOfTime(String whileWhat) {
        return ErrorCode.MAX_TIME_MS_EXPIRED.reply(OUT_OF_TIME + whileWhat);
    }

    public static boolean isOutOfTime(Doc reply) {
        return ErrorCode.MAX_TIME_MS_EXPIRED.isIn(reply)
                && reply.string("errmsg", "").startsWith(OUT_OF_TIME);
    }

    public static boolean hasLabel(Doc reply, String label) {
        return reply.strings("errorLabels").contains(label);
    }

    public static Doc withLabel(Doc reply, String label) {
        List<String> labels = Stream.concat(reply.strings("errorLabels").stream(), Stream.of(label))
                .distinct()
                .toList();
        return reply.with("errorLabels", labels);
    }

    /** The reply for any failure. One that is not a refusal is a fault of the router's, and is logged. */
    public static Doc of(Throwable failure) {
        Throwable cause =
                failure instanceof CompletionException && failure.getCause() != null ? failure.getCause() : failure;
        if (cause instanceof CommandException refusal) {
            return refusal.reply();
        }
        String message = String.valueOf(cause.getMessage());
        if (cause instanceof BsonShapeException shape) {
            return switch (shape.kind()) {
                case MALFORMED -> ErrorCode.INVALID_BSON.reply(message);
                case MISSING -> ErrorCode.MISSING_FIELD.reply(message);
                case WRONG_TYPE -> ErrorCode.TYPE_MISMATCH.reply(message);
            };
        }
        if (cause instanceof MapStoreException) {
            return ErrorCode.OPERATION_FAILED.reply(message);
        }
        LOG.error("A command failed unexpectedly", cause);
        return ErrorCode.INTERNAL_ERROR.reply("internal error in the router: " + cause);
    }

    /** A failure as one line for a log. */
    public static String describe(Throwable failure) {
        return of(failure).string("errmsg", "");
    }

    /** Rewrites a shard's state errors, which a driver would take to be the router's and mark it down for. */
    public static Doc forClient(Doc reply) {
        if (isClean(reply)) {
            return reply;
        }
        Doc result = disguise(reply).without("topologyVersion");
        if (reply.has("writeErrors")) {
            result = result.with(
                    "writeErrors",
                    reply.docs("writeErrors").stream().map(Replies::disguise).toList());
        }
        if (reply.has("writeConcernError")) {
            result = result.with("writeConcernError", disguise(reply.doc("writeConcernError")));
        }
        return result;
    }

    private static Doc disguise(Doc error) {
        if (!STATE_CHANGES.contains(error.number("code", 0))) {
            return error;
        }
        // Old drivers look for these words whatever the code.
        String message = error.string("errmsg", "")
                .replace("not master", "not primary")
                .replace("node is recovering", "in recovery");
        return error.with("code", ErrorCode.HOST_UNREACHABLE.code())
                .with("codeName", error.has("codeName") ? "HostUnreachable" : null)
                .with("errmsg", "the cluster changed state: " + message);
    }

    /** A count as mongod writes it: an int where that fits. */
    public static Object count(long count) {
        return count == (int) count ? (Object) (int) count : (Object) count;
    }

    /** The documents in a cursor reply. */
    public static List<Doc> batch(Doc reply) {
        Doc cursor = reply.doc("cursor");
        return cursor.docs(cursor.has("firstBatch") ? "firstBatch" : "nextBatch");
    }

    public static long cursorId(Doc reply) {
        return reply.doc("cursor").number("id", 0);
    }
}
