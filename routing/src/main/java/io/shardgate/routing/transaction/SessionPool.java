package io.shardgate.routing.transaction;

import io.shardgate.bson.Doc;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.UUID;

/** The sessions of the router's own transactions. They are reused, since a shard keeps each for half an hour. */
final class SessionPool {
    private final Deque<TransactionId> idle = new ArrayDeque<>();

    synchronized TransactionId take() {
        TransactionId last = idle.pollFirst();
        return last == null
                ? new TransactionId(Doc.of("id", UUID.randomUUID()), 1)
                : new TransactionId(last.session(), last.number() + 1);
    }

    /** Only for a transaction that has ended everywhere: the session's next one would abort any open half. */
    synchronized void giveBack(TransactionId id) {
        idle.addFirst(id);
    }
}
