package io.shardgate.routing.operation;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.transaction.Sessions;
import io.shardgate.routing.transaction.TransactionId;
import io.shardgate.shardmap.Moves;
import io.shardgate.shardmap.ShardMap;

/**
 * Tells the retryable writes whose first attempt may have run on a range's former owner. Once a session has sent a request
 * after the switch, its later numbers are new since then, so only about two writes a session have to ask.
 *
 * <p>That a request arrives after the switch proves nothing, as it may have been held up. The cluster time that it passes on
 * does: every later write of the session takes that time to its shard, so none can have run before a switch that is earlier.
 */
public final class RetryHorizon {
    private static final int MOST_SESSIONS = 100_000;

    private record Seen(long number, long clusterTime) {}

    private final Scheduler scheduler;
    private final ClusterClock clock;
    private final Cache<Doc, Seen> sessions;

    public RetryHorizon(Scheduler scheduler, ClusterClock clock) {
        this.scheduler = scheduler;
        this.clock = clock;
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
        if (seen != null && ClusterClock.isBefore(history.switchedAt(), seen.clusterTime())) {
            return id.number() <= seen.number();
        }
        Element passedOn = ClusterClock.gossipIn(write.body());
        long time = passedOn == null ? 0 : passedOn.asTimestamp();
        if (ClusterClock.isBefore(history.switchedAt(), time) && clock.offer(time)) {
            sessions.put(id.session().copy(), new Seen(id.number(), time));
        }
        return true;
    }
}
