package io.shardgate.routing.cursor;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.CompletableFuture.completedFuture;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import com.github.benmanes.caffeine.cache.Expiry;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.shard.Shards;
import io.shardgate.routing.transaction.Sessions;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import java.security.SecureRandom;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.function.BiFunction;
import java.util.function.Predicate;
import org.bson.BsonType;
import org.jspecify.annotations.Nullable;

/** The open cursors of this router's clients. One that is left idle expires, and is closed on its shards. */
public final class Cursors {
    /** As in mongod. */
    public static final long FIRST_BATCH_SIZE = 101;

    static final Duration TIMEOUT = Duration.ofMinutes(10);

    private final SecureRandom random = new SecureRandom();
    private final Shards shards;
    private final BiFunction<String, Long, CompletableFuture<Void>> confirm;
    private final ReadAhead room;
    private final Cache<Long, Cursor> open;

    /**
     * @param confirm fails if a change of the map may have passed by work on a shard that was planned with a version
     * @param readAheadBytes how much older cursors may hold so that a move can go on
     */
    public Cursors(
            Shards shards,
            Scheduler scheduler,
            BiFunction<String, Long, CompletableFuture<Void>> confirm,
            long readAheadBytes) {
        this.confirm = confirm;
        this.room = new ReadAhead(readAheadBytes);
        this.shards = shards;
        this.open = Caffeine.newBuilder()
                .ticker(scheduler::nanoTime)
                .executor(Runnable::run)
                .expireAfter(Expiry.<Long, Cursor>accessing((id, cursor) -> cursor.timeout()))
                .removalListener((id, cursor, cause) -> {
                    if (cause.wasEvicted()) {
                        requireNonNull(cursor).source().close();
                    }
                })
                .build();
    }

    /** Takes over any cursor that one shard's reply has opened. The id in the reply is overwritten. */
    public Doc adopt(String shard, Command opening, Doc reply) {
        return Replies.cursorId(reply) == 0
                ? reply
                : register(
                        opening,
                        reply,
                        ShardSource.of(shard, opening, reply, shards),
                        opening.body().flag("awaitData"));
    }

    /** Keeps the source if its first reply says that it has more. The id in the reply is overwritten. */
    public Doc register(Command opening, Doc reply, Source source, boolean awaitsData) {
        if (Replies.cursorId(reply) == 0) {
            return reply;
        }
        Namespace namespace = Namespace.parse(reply.doc("cursor").string("ns"));
        // On mongod too, a cursor without a timeout still ends with its session.
        Duration timeout = opening.body().flag("noCursorTimeout") ? Sessions.TIMEOUT : TIMEOUT;
        while (true) {
            Cursor cursor =
                    new Cursor(random.nextLong(1, Long.MAX_VALUE), namespace, opening, awaitsData, timeout, source);
            if (open.asMap().putIfAbsent(cursor.id(), cursor) == null) {
                return withId(reply, cursor);
            }
        }
    }

    public CompletableFuture<Doc> getMore(Command getMore) {
        Cursor cursor = checkOut(getMore);
        return Async.call(() -> cursor.source().next(getMore))
                .thenCompose(reply -> confirmed(cursor, reply))
                .exceptionally(Replies::of)
                .thenApply(reply -> checkIn(cursor, reply));
    }

    /** A move does not wait for the cursors of a router whose lease has lapsed. */
    private CompletableFuture<Doc> confirmed(Cursor cursor, Doc reply) {
        return cursor.mapVersion() == 0 || !Replies.isOk(reply)
                ? completedFuture(reply)
                : Async.all(cursor.source().takeShardsRead(), shard -> confirm.apply(shard, cursor.mapVersion()))
                        .thenApply(done -> reply);
    }

    /** Whether an older cursor could still return the move's copies, or miss what its clean-up deletes. */
    public boolean holdUp(Move move, ShardMap map) {
        if (move.phase() == Move.Phase.UNDOING) {
            return false;
        }
        String shard = requireNonNull(move.holder());
        boolean held = false;
        for (Cursor cursor : open.asMap().values()) {
            if (cursor.predates(move, map)) {
                // A cursor on one shard alone has a filter that no key of another's passes.
                held |= cursor.source() instanceof MergeSource merge
                        ? !merge.letGoOf(shard, room)
                        : move.hasSwitched()
                                && cursor.source() instanceof ShardSource single
                                && single.remote().shard().equals(shard);
            }
        }
        return held;
    }

    /** The cursor that a getMore names, if it lives on one shard. */
    public @Nullable ShardSource peek(Command getMore) {
        Cursor cursor = open.getIfPresent(idIn(getMore));
        return cursor != null && cursor.source() instanceof ShardSource source ? source : null;
    }

    public Cursor checkOut(Command getMore) {
        long id = idIn(getMore);
        Cursor cursor = open.getIfPresent(id);
        if (cursor == null) {
            throw ErrorCode.CURSOR_NOT_FOUND.error("cursor id " + id + " not found");
        }
        cursor.checkOut(getMore);
        restartTimeout(cursor);
        return cursor;
    }

    /** Ends a getMore. The id in the reply is overwritten. */
    public Doc checkIn(Cursor cursor, Doc reply) {
        if (Replies.cursorId(reply) == 0) {
            open.invalidate(cursor.id());
            if (!Replies.isOk(reply)) {
                cursor.source().close();
            }
            return reply;
        }
        cursor.checkIn();
        restartTimeout(cursor);
        return withId(reply, cursor);
    }

    public Doc kill(Command killCursors) {
        List<Long> killed = new ArrayList<>();
        List<Long> unknown = new ArrayList<>();
        for (long id : killCursors.body().require("cursors").asArray().map(Element::asLong)) {
            Optional.ofNullable(open.getIfPresent(id)).ifPresent(cursor -> cursor.checkOwner(killCursors));
            (kill(id) ? killed : unknown).add(id);
        }
        return Replies.ok(Doc.of(
                "cursorsKilled",
                killed,
                "cursorsNotFound",
                unknown,
                "cursorsAlive",
                List.of(),
                "cursorsUnknown",
                List.of()));
    }

    /** False if there is no such cursor. */
    public boolean kill(long id) {
        Cursor cursor = open.asMap().remove(id);
        if (cursor != null) {
            cursor.source().close();
        }
        return cursor != null;
    }

    /** Whether the cursor that a reply has just opened, if any, is within the limit. If not, it is closed. */
    public boolean admit(Doc reply, int limit) {
        return open.estimatedSize() <= limit || !kill(Replies.cursorId(reply));
    }

    public void killChangeStreams() {
        killIf(Cursor::isChangeStream);
    }

    /** Closes the cursor that this getMore is reading, if it is, and says so. */
    public boolean interrupt(Command getMore) {
        Cursor cursor = getMore.subject().type() == BsonType.INT64 ? open.getIfPresent(idIn(getMore)) : null;
        return cursor != null && cursor.isOnlyReadBy(getMore.caller()) && kill(cursor.id());
    }

    public void killOpenedOn(int connectionId) {
        killIf(cursor -> cursor.connectionId() == connectionId);
    }

    /** Closes the cursors of the sessions that match; a cursor outside any has the empty document for one. */
    public void killIn(Predicate<Doc> sessions) {
        killIf(cursor -> sessions.test(cursor.session()));
    }

    private void killIf(Predicate<Cursor> doomed) {
        open.asMap().values().stream().filter(doomed).forEach(cursor -> kill(cursor.id()));
    }

    /** Restarts the timeouts of these sessions' cursors. */
    public void refresh(Predicate<Doc> sessions) {
        open.asMap().values().stream()
                .filter(cursor -> sessions.test(cursor.session()))
                .forEach(this::restartTimeout);
    }

    /** Closes the cursors that have timed out. */
    public void expire() {
        open.cleanUp();
    }

    public long count() {
        return open.estimatedSize();
    }

    private void restartTimeout(Cursor cursor) {
        open.asMap().replace(cursor.id(), cursor);
    }

    private static long idIn(Command getMore) {
        if (getMore.subject().type() != BsonType.INT64) {
            throw ErrorCode.TYPE_MISMATCH.error("getMore needs a cursor id of type long");
        }
        return getMore.subject().asLong();
    }

    /** Patches in place, since a reply can be 16 MiB and nothing else has seen it yet. */
    private static Doc withId(Doc reply, Cursor cursor) {
        reply.buffer().putLong(reply.doc("cursor").require("id").valueOffset(), cursor.id());
        return reply;
    }
}
