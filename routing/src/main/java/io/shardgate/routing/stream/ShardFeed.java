package io.shardgate.routing.stream;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.ClusterClock;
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
 * One shard's cursor for a stream. It remembers how far it has read, so it can drop the cursor at any time and open
 * another from there. Its stream's lock guards it.
 */
final class ShardFeed {
    /** What an event is taken to weigh until some have been seen. */
    private static final int GUESSED_EVENT_SIZE = 64 * 1024;

    /** Two seconds. A cursor that is left further behind would have more oplog to scan than a new one costs. */
    private static final long MAX_LAG = 2L << 32;

    /** One command in flight. Only the latest of a feed counts. */
    record Request(int serial, Command command, boolean needsLookups, CompletableFuture<Doc> reply) {}

    enum State {
        IDLE,
        /** It has asked for what is there now. */
        READING,
        /** It waits for events, or before another try. */
        WAITING
    }

    private final String shard;
    private final Dialect dialect;
    private final StreamRequest stream;
    private final Shards shards;
    private final StreamBudget budget;

    /** The time from which its stages must be right. */
    private long since;

    /** Every event before this time has been read. */
    private long reached;

    private Doc start = Doc.EMPTY;

    /** The time at which a cursor that is opened with that begins. */
    private long startTime;

    /** The same for the open cursor, which stays behind when the feed skips ahead. */
    private long cursorTime;

    /** The event through which a cursor that was opened by time repeats what the merge has had. */
    private @Nullable ShardToken seen;

    private @Nullable ShardToken lastToken;
    private OwnStages ownStages = new OwnStages(List.of(), false, false);
    private long mapVersion;
    private @Nullable RemoteCursor cursor;
    private int serial;
    private int eventSize = GUESSED_EVENT_SIZE;
    private int asked;
    private boolean backlogged;

    State state = State.IDLE;

    /** What the lookout knew before the last read, if that found nothing. */
    @Nullable
    Sight emptyAt;

    /** The time that the last nudge was for. */
    long nudgedFor;

    /** When to stop trying a shard that keeps failing; null while it works. */
    @Nullable
    Deadline patience;

    ShardFeed(Position from, Dialect dialect, StreamRequest stream, Shards shards, StreamBudget budget) {
        this.shard = from.shard();
        this.dialect = dialect;
        this.stream = stream;
        this.shards = shards;
        this.budget = budget;
        rewind(from);
    }

    /** Forgets all that it has read after that place. */
    void rewind(Position from) {
        drop();
        ShardToken event = from.event();
        since = from.time();
        reached = from.time();
        lastToken = null;
        emptyAt = null;
        seen = null;
        if (event == null) {
            startAt(from.time());
        } else {
            startAfter(event, !event.isFragment());
        }
    }

    String shard() {
        return shard;
    }

    long reached() {
        return reached;
    }

    boolean canBeNudged() {
        return dialect.has(Dialect.Feature.NUDGES);
    }

    boolean hasCursor() {
        return cursor != null;
    }

    /** Whether its last batch was full, and the next can be fetched while so many events are still held. */
    boolean canReadAhead(int held) {
        return backlogged && cursor != null && state == State.IDLE && held <= asked;
    }

    /** Whether it has read every event that the lookout knows of. An empty batch proves nothing: a member may lag. */
    boolean hasPassed(Sight sight) {
        return ClusterClock.isBefore(sight.last(), reached) || (lastToken != null && lastToken.equals(sight.write()));
    }

    /** Moves on to a time before which there is nothing more to read, and says whether that is news. */
    boolean skipTo(long time) {
        if (state != State.IDLE || !ClusterClock.isBefore(reached, time)) {
            return false;
        }
        reached = time;
        backlogged = false;
        // Its last read may have failed, but that outage is over, and must not count against the next.
        patience = null;
        startAt(time);
        if (time - (lastToken == null ? since : lastToken.time()) > MAX_LAG) {
            drop();
        }
        return true;
    }

    /** Opens a cursor, with or without a first batch. */
    Request open(ShardMap map, boolean withEvents) {
        cursorTime = startTime;
        ownStages = OwnStages.of(stream, shard, map, since, cursorTime);
        mapVersion = map.version();
        asked = withEvents ? batchSize() : 0;
        state = State.READING;
        return send(stream.aggregate(ownStages, start, Doc.of("batchSize", asked)));
    }

    Request getMore(Duration wait) {
        asked = batchSize();
        Doc options = Doc.of("batchSize", asked, "maxTimeMS", wait.toMillis())
                .plus(stream.command().body().only("comment"));
        state = wait.isZero() ? State.READING : State.WAITING;
        return send(requireNonNull(cursor).getMore(options));
    }

    private int batchSize() {
        return Math.min(budget.batchSize(eventSize), ownStages.needsLookups() ? Lookups.BATCH : Integer.MAX_VALUE);
    }

    private Request send(Command command) {
        Doc refusal = dialect.refusal(shard, command);
        return new Request(
                ++serial,
                command,
                ownStages.needsLookups(),
                refusal == null ? shards.send(shard, command, Lane.WAITING) : completedFuture(refusal));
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
        state = State.IDLE;
        if (Replies.isOk(reply)) {
            cursor = replied;
        }
        return dialect.streamReply(shard, reply);
    }

    /** Whether the cursor's stages are still the ones that the map calls for. */
    boolean fits(ShardMap map) {
        if ((map.version() != mapVersion || ownStages.needsLookups())
                && !OwnStages.of(stream, shard, map, since, cursorTime).equals(ownStages)) {
            return false;
        }
        mapVersion = map.version();
        return true;
    }

    /** Notes a batch, and gives its events that are new. */
    List<Doc> advance(List<Doc> batch, ShardToken token) {
        backlogged = batch.size() >= asked;
        lastToken = token;
        List<Doc> events = batch.stream()
                .dropWhile(event -> isSeen(ShardToken.of(event.doc("_id"))))
                .toList();
        if (!events.isEmpty()) {
            eventSize = (int) (events.stream().mapToLong(Doc::size).sum() / events.size());
        }

        if (cursor == null) {
            start = token.toStartPastInvalidate();
            startTime = token.time();
        } else if (!events.isEmpty()) {
            Doc split = events.get(events.size() - 1).doc("splitEvent");
            startAfter(token, !token.isFragment() || split.number("fragment", 0) == split.number("of", -1));
        } else if (!token.isEvent() && ClusterClock.isBefore(reached, token.time())) {
            start = token.toStart();
            startTime = token.time();
        }
        reached = ClusterClock.later(reached, token.time());
        cursorTime = ClusterClock.earlier(startTime, token.time());
        return events;
    }

    /**
     * After a whole event the feed reopens by time, not by token: mongod fails a resume whose event no longer passes the
     * pipeline, which a looked-up document can bring about.
     */
    private void startAfter(ShardToken token, boolean whole) {
        if (whole && token.canBeSkippedTo()) {
            startAt(token.time());
            seen = token;
        } else {
            start = token.toStart();
            startTime = token.time();
        }
    }

    private void startAt(long time) {
        startTime = time;
        start = Doc.of("startAtOperationTime", new BsonTimestamp(time));
    }

    private boolean isSeen(ShardToken token) {
        return seen != null && !token.isAfterEventOf(seen);
    }

    /** Ends the pause after an error, unless the feed has been put to work since. */
    void endPause() {
        if (cursor == null && state == State.WAITING) {
            state = State.IDLE;
        }
    }

    /** Lets go of the cursor. One that is in use cannot be killed until that ends, so {@link #claim} does it then. */
    void drop() {
        if (cursor != null && state == State.IDLE) {
            cursor.kill(shards);
        }
        cursor = null;
        state = State.IDLE;
        serial++;
    }
}
