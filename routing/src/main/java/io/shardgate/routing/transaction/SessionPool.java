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

    /** The same for those that delete a stray in a write's way. Streams leave them out too, but the move must see them. */
    private static final long EVICTION_PREFIX = PREFIX + 2;

    /** A filter for the change events that are no move's doing, and no eviction. */
    public static final Doc NOT_OF_A_MOVE = outside(MOVE_PREFIX, EVICTION_PREFIX);

    /** The same with the evictions left in. */
    public static final Doc NOT_OF_A_MOVER = outside(MOVE_PREFIX, MOVE_PREFIX);

    private final long prefix;
    private final SecureRandom random = new SecureRandom();
    private final Deque<TransactionId> idle = new ArrayDeque<>();

    SessionPool(boolean forMoves) {
        this(forMoves ? MOVE_PREFIX : PREFIX);
    }

    private SessionPool(long prefix) {
        this.prefix = prefix;
    }

    static SessionPool forEvictions() {
        return new SessionPool(EVICTION_PREFIX);
    }

    private static Doc outside(long first, long last) {
        return Doc.of("lsid.id", Doc.of("$not", Doc.of("$gte", new UUID(first, 0), "$lte", new UUID(last, -1))));
    }

    /** The expression that tells whether another one gives the id of such a session. */
    public static Doc holds(String id) {
        return Doc.of(
                "$and",
                List.of(
                        Doc.of("$gte", List.of(id, new UUID(PREFIX, 0))),
                        Doc.of("$lte", List.of(id, new UUID(EVICTION_PREFIX, -1)))));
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
