package io.shardgate.routing.cursor;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Caller;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.UserId;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.time.temporal.ChronoUnit;
import java.util.Objects;
import java.util.concurrent.atomic.AtomicReference;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** A client's cursor: its source, and the rules for who may read it. */
public final class Cursor {
    private static final String[] API_FIELDS = {"apiVersion", "apiStrict", "apiDeprecationErrors"};

    private final long id;
    private final Namespace namespace;
    private final Doc context;
    private final boolean awaitsData;
    private final Duration timeout;
    private final Source source;
    private final int connectionId;
    private final @Nullable UserId user;
    private final boolean writes;
    private final boolean changeStream;
    private final boolean readsOthers;
    private final long mapVersion;

    /** Whose getMore has it; null while it is idle. */
    private final AtomicReference<@Nullable Caller> reader = new AtomicReference<>();

    Cursor(long id, Namespace namespace, Command opening, boolean awaitsData, Duration timeout, Source source) {
        this.id = id;
        this.namespace = namespace;
        this.context = RemoteCursor.contextOf(opening);
        this.awaitsData = awaitsData;
        this.timeout = timeout;
        this.source = source;
        this.connectionId = opening.caller().connectionId();
        this.user = opening.caller().user();
        this.writes = opening.name().equals("aggregate") && !opening.onlyReads();
        this.changeStream = opening.hasStage("$changeStream");
        this.readsOthers =
                Stream.of("$lookup", "$graphLookup", "$unionWith", "$facet").anyMatch(opening::hasStage);
        boolean readsDocuments = opening.name().equals("find") || opening.name().equals("aggregate");
        this.mapVersion = readsDocuments && !awaitsData && !opening.body().flag("tailable")
                ? opening.caller().trace().mapVersion()
                : 0;
    }

    public Source source() {
        return source;
    }

    public boolean isChangeStream() {
        return changeStream;
    }

    /** That of the map by which it chose its shards; 0 if no range that moves can matter to it. */
    public long mapVersion() {
        return mapVersion;
    }

    /** Whether it may read the move's collection, and was opened without knowing of the move's present phase. */
    boolean predates(Move move, ShardMap map) {
        return mapVersion != 0
                && mapVersion < move.version()
                && !context.has("autocommit")
                && namespace.database().equals(move.namespace().database())
                && (readsOthers
                        || namespace.equals(move.namespace())
                        || map.views().contains(namespace));
    }

    /** The client connection that opened it. */
    int connectionId() {
        return connectionId;
    }

    /** Whether that caller's getMore has it and may be cut short. A pipeline that writes may do so in a getMore. */
    boolean isOnlyReadBy(Caller caller) {
        return !writes && reader.get() == caller;
    }

    long id() {
        return id;
    }

    Namespace namespace() {
        return namespace;
    }

    /** Only idle time counts, so a getMore may run or wait for as long as it needs. */
    Duration timeout() {
        return reader.get() != null ? ChronoUnit.FOREVER.getDuration() : timeout;
    }

    /** Empty if it was opened outside a session. */
    Doc session() {
        return UserId.session(context.doc("lsid"), user);
    }

    void checkOwner(Command command) {
        if (!Objects.equals(user, command.caller().user())) {
            throw ErrorCode.UNAUTHORIZED.error("cursor " + id + " belongs to another user");
        }
    }

    /** Takes the cursor for a getMore. A refusal leaves it as it was. */
    void checkOut(Command getMore) {
        checkOwner(getMore);
        Doc body = getMore.body();
        if (!namespace.equals(new Namespace(getMore.database(), body.string("collection")))) {
            throw ErrorCode.UNAUTHORIZED.error("cursor " + id + " belongs to another namespace");
        }
        checkSame(body, "lsid", 50799, "session");
        checkSame(body, "txnNumber", 50802, "transaction");
        for (String field : API_FIELDS) {
            if (!isSame(context.get(field), body.get(field))) {
                throw ErrorCode.API_MISMATCH_ERROR.error(
                        "getMore must have the API parameters that opened cursor " + id);
            }
        }
        if (body.has("maxTimeMS") && !awaitsData) {
            throw ErrorCode.BAD_VALUE.error("getMore takes maxTimeMS only for a cursor that waits for data");
        }
        if (body.number("batchSize", 0) < 0 || body.number("maxTimeMS", 0) < 0) {
            throw ErrorCode.BAD_VALUE.error("getMore's batchSize and maxTimeMS cannot be negative");
        }
        if (!reader.compareAndSet(null, getMore.caller())) {
            throw ErrorCode.CURSOR_IN_USE.error("cursor " + id + " is in use");
        }
        if (awaitsData) {
            getMore.caller().trace().waitForData();
        }
    }

    void checkIn() {
        reader.set(null);
    }

    /** MongoDB has three codes in a row for a field: unexpected, missing and different. */
    private void checkSame(Doc body, String field, int firstCode, String what) {
        Element opened = context.get(field);
        Element given = body.get(field);
        if (!isSame(opened, given)) {
            int code = firstCode + (opened == null ? 0 : given == null ? 1 : 2);
            throw CommandException.at(
                    code,
                    "cursor " + id
                            + (opened == null
                                    ? " was opened outside any " + what
                                    : " must be read in the " + what + " that opened it"));
        }
    }

    private static boolean isSame(@Nullable Element a, @Nullable Element b) {
        return (a == null || b == null) ? a == b : BsonOrder.compare(a, b) == 0;
    }
}
