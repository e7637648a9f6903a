package io.shardgate.routing.operation;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.transaction.Sessions;
import io.shardgate.routing.transaction.TransactionId;
import io.shardgate.shardmap.Moves;
import io.shardgate.shardmap.ShardMap;

/**
 * Tells the retryable writes whose first attempt may have run on a range's former owner. Once a session has been seen after
 * the switch, its later numbers are new since then, so only about one write a session has to ask.
 */
public final class RetryHorizon {
    private static final int MOST_SESSIONS = 100_000;

    private record Seen(long number, long mapVersion) {}

    private final Scheduler scheduler;
    private final Cache<Doc, Seen> sessions;

    public RetryHorizon(Scheduler scheduler) {
        this.scheduler = scheduler;
        this.sessions = Caffeine.newBuilder()
                .ticker(scheduler::nanoTime)
                .executor(Runnable::run)
                .maximumSize(MOST_SESSIONS)
                .expireAfterWrite(Sessions.TIMEOUT)
                .build();
    }

    /** Whether a session may still retry what it began before that cluster time. */
    public boolean isRecent(long time) {
        return time != 0 && scheduler.wallTime().getEpochSecond() - (time >>> 32) < Sessions.TIMEOUT.toSeconds();
    }

    public boolean mayPredateMove(Command write, ShardMap map) {
        Moves.History history = map.moves().of(write.namespace());
        if (!write.isRetryableWrite()
                || !isRecent(history.switchedAt())
                || !write.body().has("lsid")) {
            return false;
        }
        TransactionId id = TransactionId.of(write);
        Seen seen = sessions.getIfPresent(id.session());
        if (seen != null && seen.mapVersion() >= history.switchVersion()) {
            return id.number() <= seen.number();
        }
        sessions.put(id.session().copy(), new Seen(id.number(), map.version()));
        return true;
    }
}
