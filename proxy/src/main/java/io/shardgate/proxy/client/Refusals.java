package io.shardgate.proxy.client;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.metrics.Metrics;
import io.shardgate.proxy.net.Buffers;
import io.shardgate.proxy.wire.Header;
import io.shardgate.routing.Limits;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** What a client is told when it meets a limit. Each refusal is counted. */
final class Refusals {
    private final Limits limits;
    private final Metrics metrics;

    Refusals(Limits limits, Metrics metrics) {
        this.limits = limits;
        this.metrics = metrics;
    }

    /** The error for a message that is too large, if it is. */
    @Nullable
    Doc screen(Header header, boolean stranger) {
        if (stranger && header.length() + header.inflated() > Buffers.SMALL) {
            metrics.refused("unauthenticated");
            return ErrorCode.UNAUTHORIZED.reply(
                    "a message of more than " + Buffers.SMALL + " bytes requires authentication");
        }
        if (header.length() > limits.messageBytes()) {
            return tooLarge("has", header.length(), "messageBytes", limits.messageBytes());
        }
        return header.inflated() > limits.inflatedBytes()
                ? tooLarge("inflates to", header.inflated(), "inflatedBytes", limits.inflatedBytes())
                : null;
    }

    private Doc tooLarge(String verb, int size, String limit, int most) {
        metrics.refused(limit);
        return ErrorCode.BSON_OBJECT_TOO_LARGE.reply(
                "the message " + verb + " " + size + " bytes, but the router's limits." + limit + " is " + most);
    }

    Doc tooManyConnections() {
        metrics.refused("connections");
        return ErrorCode.OPERATION_FAILED.reply("too many connections: the router's limits.connections is "
                + limits.connections() + "; use smaller pools, or raise it");
    }

    Doc tooManyCursors() {
        metrics.refused("cursors");
        return ErrorCode.OPERATION_FAILED.reply("too many open cursors: the router's limits.cursors is "
                + limits.cursors() + "; close those that are not needed, or raise it");
    }

    Doc noRoomForRequest() {
        return noRoom("request, and did not run it")
                .with("errorLabels", List.of(Replies.RETRYABLE_WRITE, "NoWritesPerformed"));
    }

    /** The cursor is gone with the batch, but a change stream can be resumed. */
    Doc noRoomForReply(boolean getMore) {
        return noRoom("reply").with("errorLabels", getMore ? List.of(Replies.RESUMABLE) : null);
    }

    private Doc noRoom(String what) {
        metrics.refused("bufferedBytes");
        return outOfMemory("the router has no room for this " + what + ": limits.bufferedBytes is "
                + limits.bufferedBytes() + "; try again, or use smaller batches");
    }

    static Doc outOfMemory(String message) {
        return Doc.of("ok", 0.0, "errmsg", message, "code", 146, "codeName", "ExceededMemoryLimit");
    }
}
