package io.shardgate.proxy.failpoint;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;

/**
 * What a fail point does to one command: first a delay, then a closed connection, an error in place of the command, or a
 * write concern error after it.
 *
 * @param endsCursor whether the command is a getMore that is to take its cursor, and lose it to the error
 */
public record Fault(Doc data, boolean endsCursor) {
    private static final Set<Long> TRANSIENT = Set.of(24L, 112L, 246L, 251L, 267L);

    /** Stale routing in the forms that only a real mongos raises. */
    private static final Set<Long> ALSO_RESUMABLE = Set.of(63L, 150L, 234L);

    /** Codes that drivers act on and the router itself never raises. */
    private static final Map<Integer, String> CODE_NAMES = Map.ofEntries(
            Map.entry(7, "HostNotFound"),
            Map.entry(8, "UnknownError"),
            Map.entry(24, "LockTimeout"),
            Map.entry(63, "StaleShardVersion"),
            Map.entry(79, "UnknownReplWriteConcern"),
            Map.entry(89, "NetworkTimeout"),
            Map.entry(91, "ShutdownInProgress"),
            Map.entry(100, "UnsatisfiableWriteConcern"),
            Map.entry(134, "ReadConcernMajorityNotAvailableYet"),
            Map.entry(150, "StaleEpoch"),
            Map.entry(189, "PrimarySteppedDown"),
            Map.entry(234, "RetryChangeStream"),
            Map.entry(246, "SnapshotUnavailable"),
            Map.entry(267, "PreparedTransactionInProgress"),
            Map.entry(9001, "SocketException"),
            Map.entry(10107, "NotWritablePrimary"),
            Map.entry(11600, "InterruptedAtShutdown"),
            Map.entry(11601, "Interrupted"),
            Map.entry(11602, "InterruptedDueToReplStateChange"),
            Map.entry(13435, "NotPrimaryNoSecondaryOk"),
            Map.entry(13436, "NotPrimaryOrSecondary"));

    /** Reads each field once, so that a wrong type fails the configuration and not the commands after it. */
    static void check(Doc data) {
        List.of("failCommands", "errorLabels").forEach(data::strings);
        List.of("writeConcernError", "errorExtraInfo").forEach(data::doc);
        List.of("appName", "namespace").forEach(name -> data.string(name, ""));
        List.of("closeConnection", "blockConnection").forEach(data::flag);
        for (String name : List.of("errorCode", "blockTimeMS")) {
            if (data.number(name, 0) < 0 || data.number(name, 0) > Integer.MAX_VALUE) {
                throw ErrorCode.BAD_VALUE.error(name + " must be from 0 to " + Integer.MAX_VALUE);
            }
        }
        if (data.flag("blockConnection") && !data.has("blockTimeMS")) {
            throw ErrorCode.INVALID_OPTIONS.error("blockConnection needs blockTimeMS");
        }
    }

    public Duration delay() {
        return Duration.ofMillis(data.flag("blockConnection") ? data.number("blockTimeMS", 0) : 0);
    }

    public boolean closesConnection() {
        return data.flag("closeConnection");
    }

    public boolean replacesCommand() {
        return endsCursor || data.has("errorCode");
    }

    /** The reply in place of the command's. */
    public Doc error(Command command, boolean onChangeStream) {
        int code = (int) data.number("errorCode", ErrorCode.INTERNAL_ERROR.code());
        Doc error = Doc.of("ok", 0.0, "errmsg", "failed by a fail point", "code", code, "codeName", nameOf(code))
                .plus(data.doc("errorExtraInfo"));
        if (data.has("errorLabels")) {
            return labelled(error);
        }
        boolean retriable = Replies.isRetriable(error);
        if (onChangeStream && (retriable || ALSO_RESUMABLE.contains((long) code))) {
            return Replies.withLabel(error, Replies.RESUMABLE);
        }
        boolean ends =
                command.name().equals("commitTransaction") || command.name().equals("abortTransaction");
        return command.isInTransaction() && (TRANSIENT.contains((long) code) || (retriable && !ends))
                ? Replies.withLabel(error, Replies.TRANSIENT)
                : error;
    }

    /** The reply of a command that has run. */
    public Doc amend(Doc reply) {
        return data.has("writeConcernError")
                ? labelled(reply.with("writeConcernError", data.doc("writeConcernError")))
                : reply;
    }

    private Doc labelled(Doc reply) {
        List<String> labels = data.strings("errorLabels");
        return data.has("errorLabels") ? reply.with("errorLabels", labels.isEmpty() ? null : labels) : reply;
    }

    private static String nameOf(int code) {
        return Stream.of(ErrorCode.values())
                .filter(known -> known.code() == code)
                .map(known -> known.reply("").string("codeName"))
                .findFirst()
                .orElseGet(() -> CODE_NAMES.getOrDefault(code, "Location" + code));
    }
}
