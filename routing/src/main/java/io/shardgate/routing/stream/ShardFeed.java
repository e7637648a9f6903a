package io.shardgate.routing.stream;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Dialect;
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
    /** What an event is taken to weigh until some have been seen. */
    private static final int GUESSED_EVENT_SIZE = 64 * 1024;

    /** One command in flight. Only the latest of a feed counts. */
    record Request(int serial, Command command, CompletableFuture<Doc> reply) {}

    private final String shard;
    private final Dialect dialect;
    private final StreamRequest stream;
    private final Shards shards;
    private final StreamBudget budget;
    private final long since;

    private Doc start;

    /** The event through which a cursor that was reopened by time repeats what the merge has had. */
    private @Nullable ShardToken seen;

    private List<Doc> ownStages = List.of();
    private long mapVersion;
    private @Nullable RemoteCursor cursor;
    private int serial;
    private int eventSize = GUESSED_EVENT_SIZE;
    private int asked;
    private boolean backlogged;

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

    ShardFeed(Position from, Dialect dialect, StreamRequest stream, Shards shards, StreamBudget budget) {
        ShardToken event = from.event();
        this.shard = from.shard();
        this.dialect = dialect;
        this.stream = stream;
        this.shards = shards;
        this.budget = budget;
        this.since = from.time();
        this.start = event == null ? Doc.of("startAtOperationTime", new BsonTimestamp(from.time())) : event.toStart();
    }

    String shard() {
        return shard;
    }

    boolean canBeNudged() {
        return dialect.has(Dialect.Feature.NUDGES);
    }

    boolean hasCursor() {
        return cursor != null;
    }

    /** Whether its last batch was full, and the next can be fetched now. */
    boolean hasBacklog() {
        return backlogged && cursor != null && waitEnds == null;
    }

    /** Opens a cursor, with or without a first batch. */
    Request open(ShardMap map, boolean withEvents) {
        ownStages = stream.ownStages(shard, map, since);
        mapVersion = map.version();
        asked = withEvents ? budget.batchSize(eventSize) : 0;
        return send(stream.aggregate(ownStages, start, Doc.of("batchSize", asked)), Lane.REQUEST);
    }

    Request getMore(Duration wait) {
        asked = budget.batchSize(eventSize);
        Doc options = Doc.of("batchSize", asked, "maxTimeMS", wait.toMillis())
                .plus(stream.command().body().only("comment"));
        return send(requireNonNull(cursor).getMore(options), Lane.WAITING);
    }

    private Request send(Command command, Lane lane) {
        predatesNudge = nudging;
        Doc refusal = dialect.refusal(shard, command);
        return new Request(
                ++serial, command, refusal == null ? shards.send(shard, command, lane) : completedFuture(refusal));
    }

    /** Takes over the reply's cursor, and gives the reply as mongod would. Null for a request that was abandoned. */
    @Nullable
    Doc claim(Request request, Doc reply) {
        RemoteCursor replied = Replies.cursorId(reply) == 0 ? null : RemoteCursor.of(shard, reply, request.command());
        if (request.serial() != serial) {
            if (replied != null) {
                replied.kill(shards);
            }
            return null;
        }
        waitEnds = null;
        if (Replies.isOk(reply)) {
            cursor = replied;
        }
        return dialect.streamReply(shard, reply);
    }

    /** Whether the cursor's stages are still the ones that the map calls for. */
    boolean fits(ShardMap map) {
        if (map.version() != mapVersion && !stream.ownStages(shard, map, since).equals(ownStages)) {
            return false;
        }
        mapVersion = map.version();
        return true;
    }

    /**
     * Notes a batch, and gives its events that are new. After an event the feed would reopen by time, not by token: mongod
     * fails a resume whose event no longer passes the pipeline, which a looked-up document can bring about.
     */
    List<Doc> advance(List<Doc> batch, ShardToken token) {
        backlogged = batch.size() >= asked;
        List<Doc> events = batch.stream()
                .dropWhile(event -> isSeen(ShardToken.of(event.doc("_id"))))
                .toList();
        if (!events.isEmpty()) {
            eventSize = (int) (events.stream().mapToLong(Doc::size).sum() / events.size());
        }

        if (cursor == null) {
            start = token.toStartPastInvalidate();
        } else if (!events.isEmpty() && token.canBeSkippedTo() && !stream.splitsEvents()) {
            start = Doc.of("startAtOperationTime", new BsonTimestamp(token.time()));
            seen = token;
        } else if (!isSeen(token)) {
            start = token.toStart();
        }
        return events;
    }

    private boolean isSeen(ShardToken token) {
        return seen != null && token.compareTo(seen) <= 0;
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
