package io.shardgate.routing.stream;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.routing.shard.Shards;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.bson.BsonTimestamp;
import org.jspecify.annotations.Nullable;

/**
 * One shard's cursor for a stream. It remembers the last token that was accepted, so it can drop the cursor at any time
 * and open another from there. Its stream's lock guards it.
 */
final class ShardFeed {
    /** Bounds what a stream holds for a slow consumer. */
    private static final int BATCH_SIZE = 1000;

    /** One command in flight. Only the latest of a feed counts. */
    record Request(int serial, Command command, CompletableFuture<Doc> reply) {}

    private final String shard;
    private final StreamRequest stream;
    private final Shards shards;
    private final long since;

    private Doc start;
    private List<Doc> ownStages = List.of();
    private long mapVersion;
    private @Nullable RemoteCursor cursor;
    private int serial;

    /** When the command in flight will be answered at the latest; null if there is none. */
    @Nullable
    Deadline waitEnds;

    /** Whether that command left before the last nudge had landed, and so may not show it. */
    boolean predatesNudge;

    /** The time that the last nudge was for, and whether it is still under way. */
    long nudgedFor;

    boolean nudging;

    /** When to stop trying a shard that keeps failing; null while it works. */
    @Nullable
    Deadline patience;

    ShardFeed(Position from, StreamRequest stream, Shards shards) {
        ShardToken event = from.event();
        this.shard = from.shard();
        this.stream = stream;
        this.shards = shards;
        this.since = from.time();
        this.start = event == null
                ? Doc.of("startAtOperationTime", new BsonTimestamp(from.time()))
                : Doc.of("startAfter", event.toDoc());
    }

    String shard() {
        return shard;
    }

    boolean hasCursor() {
        return cursor != null;
    }

    /** Opens a cursor, with or without a first batch. */
    Request open(ShardMap map, boolean withEvents) {
        ownStages = stream.ownStages(shard, map, since);
        mapVersion = map.version();
        return send(stream.aggregate(ownStages, start, Doc.of("batchSize", withEvents ? BATCH_SIZE : 0)), Lane.REQUEST);
    }

    Request getMore(Duration wait) {
        Doc options = Doc.of("batchSize", BATCH_SIZE, "maxTimeMS", wait.toMillis())
                .plus(stream.command().body().only("comment"));
        return send(requireNonNull(cursor).getMore(options), Lane.WAITING);
    }

    private Request send(Command command, Lane lane) {
        predatesNudge = nudging;
        return new Request(++serial, command, shards.send(shard, command, lane));
    }

    /** Takes over the reply's cursor, and says whether the request is still this feed's. If not, that cursor is closed. */
    boolean claim(Request request, Doc reply) {
        RemoteCursor replied = Replies.cursorId(reply) == 0 ? null : RemoteCursor.of(shard, reply, request.command());
        if (request.serial() != serial) {
            if (replied != null) {
                replied.kill(shards);
            }
            return false;
        }
        waitEnds = null;
        if (Replies.isOk(reply)) {
            cursor = replied;
        }
        return true;
    }

    /** Whether the cursor's stages are still the ones that the map calls for. */
    boolean fits(ShardMap map) {
        if (map.version() != mapVersion && !stream.ownStages(shard, map, since).equals(ownStages)) {
            return false;
        }
        mapVersion = map.version();
        return true;
    }

    void advanceTo(ShardToken token) {
        start = Doc.of("startAfter", token.toDoc());
    }

    /** Lets go of the cursor. One that is in a wait cannot be killed until that ends, so {@link #claim} does it then. */
    void drop() {
        if (cursor != null && waitEnds == null) {
            cursor.kill(shards);
        }
        cursor = null;
        waitEnds = null;
        serial++;
    }
}
