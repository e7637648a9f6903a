package io.shardgate.routing.transaction;

import io.shardgate.bson.Doc;
import java.security.SecureRandom;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.UUID;

/** The sessions of the router's own transactions. They are reused, since a shard keeps each for half an hour. */
public final class SessionPool {
    /**
     * The first half of every id, by which streams know them. It stays in the shards' oplogs, so it must never change. A
     * driver's random id begins with it once in 2^60.
     */
    private static final long PREFIX = 0x73686172_64674001L;

    /** The same for the sessions that copy and delete for a move, whose events streams leave out. */
    private static final long MOVE_PREFIX = PREFIX + 1;

    /** A filter for the change events that are no move's doing. */
    public static final Doc NOT_OF_A_MOVE = Doc.of(
            "lsid.id", Doc.of("$not", Doc.of("$gte", new UUID(MOVE_PREFIX, 0), "$lte", new UUID(MOVE_PREFIX, -1))));

    private final long prefix;
    private final SecureRandom random = new SecureRandom();
    private final Deque<TransactionId> idle = new ArrayDeque<>();

    SessionPool(boolean forMoves) {
        this.prefix = forMoves ? MOVE_PREFIX : PREFIX;
    }

    /** The expression that tells whether another one gives the id of such a session. */
    public static Doc holds(String id) {
        return Doc.of(
                "$and",
                List.of(
                        Doc.of("$gte", List.of(id, new UUID(PREFIX, 0))),
                        Doc.of("$lte", List.of(id, new UUID(MOVE_PREFIX, -1)))));
    }

    synchronized TransactionId take() {
        TransactionId last = idle.pollFirst();
        return last == null
                ? new TransactionId(Doc.of("id", new UUID(prefix, random.nextLong())), 1)
                : new TransactionId(last.session().only("id"), last.number() + 1);
    }

    /** Only for a transaction that has ended everywhere: the session's next one would abort any open half. */
    synchronized void giveBack(TransactionId id) {
        idle.addFirst(id);
    }
}
