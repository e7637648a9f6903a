package io.shardgate.routing.stream;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.shardmap.Scope;
import java.time.Duration;
import java.util.HashMap;
import java.util.HashSet;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The one cursor that waits on a shard for all of a router's streams. It reads only where and when events happen, and
 * wakes the streams that they may concern, which fetch them through cursors of their own. It also sees lease renewals and
 * nudges, so an idle shard's progress reaches every stream at the cost of one reply.
 */
final class Lookout {
    private static final Logger LOG = LoggerFactory.getLogger(Lookout.class);

    /** How long a scope stays covered while its consumers are busy between two getMores. */
    private static final Duration LINGER = Duration.ofSeconds(2);

    private static final Duration RETRY_PAUSE = Duration.ofMillis(250);
    private static final Doc BATCH = Doc.of("batchSize", 2000);

    private static final class Interest {
        final Set<Runnable> listeners = new HashSet<>();
        Sight sight;
        Deadline lingers;

        Interest(Sight sight, Deadline lingers) {
            this.sight = sight;
            this.lingers = lingers;
        }
    }

    private final Cluster cluster;
    private final String shard;
    private final Map<Scope, Interest> interests = new HashMap<>();
    private final Set<Runnable> eager = new HashSet<>();

    private Set<Scope> covered = Set.of();
    private @Nullable RemoteCursor cursor;
    private long through;
    private long mapVersion;
    private int serial;
    private boolean running;
    private boolean waiting;
    private boolean failing;

    Lookout(Cluster cluster, String shard) {
        this.cluster = cluster;
        this.shard = shard;
    }

    /**
     * The scope as known now, or null while the shard fails the lookout. Until it leaves, the listener runs when the scope
     * has an event, the map changes, or the lookout fails or recovers.
     */
    synchronized @Nullable Sight look(Scope scope, Runnable listener) {
        if (!running) {
            through = cluster.clock().reachedBy(shard);
        }
        Interest interest = interests.computeIfAbsent(
                scope,
                key -> new Interest(Sight.from(through), cluster.scheduler().after(LINGER)));
        interest.listeners.add(listener);
        if (!running || (waiting && !covered.contains(scope))) {
            // A wait cannot be cut short, so it is abandoned, and its cursor killed when it ends.
            running = true;
            waiting = false;
            cursor = null;
            serial++;
            cluster.scheduler().schedule(Duration.ZERO, this::ask);
        }
        return failing ? null : interest.sight.until(through);
    }

    /** Also runs the listener, once, when the shard is known beyond that sight. */
    synchronized void wakePast(Sight seen, Runnable listener) {
        if (through == seen.through()) {
            eager.add(listener);
        } else {
            cluster.scheduler().schedule(Duration.ZERO, listener);
        }
    }

    synchronized void leave(Scope scope, Runnable listener) {
        eager.remove(listener);
        Interest interest = interests.get(scope);
        if (interest != null && interest.listeners.remove(listener)) {
            interest.lingers = cluster.scheduler().after(LINGER);
        }
    }

    private void ask() {
        Command command;
        int mine;
        synchronized (this) {
            interests.values().removeIf(interest -> interest.listeners.isEmpty() && interest.lingers.hasPassed());
            if (!covered.equals(interests.keySet())) {
                dropCursor();
                covered = Set.copyOf(interests.keySet());
            }
            running = !covered.isEmpty();
            if (!running) {
                failing = false;
                return;
            }
            waiting = cursor != null;
            command = cursor == null
                    ? LookoutQuery.of(covered, through, BATCH)
                    : cursor.getMore(BATCH.with("maxTimeMS", 1000));
            mine = serial;
        }
        cluster.shards()
                .send(shard, command, Lane.WAITING)
                .thenAccept(reply -> absorb(mine, command, reply).forEach(Runnable::run));
    }

    /** Gives the listeners to run. */
    private synchronized Set<Runnable> absorb(int asked, Command command, Doc reply) {
        RemoteCursor replied = Replies.cursorId(reply) == 0 ? null : RemoteCursor.of(shard, reply, command);
        if (asked != serial) {
            if (replied != null) {
                replied.kill(cluster.shards());
            }
            return Set.of();
        }
        waiting = false;
        Set<Interest> touched = new HashSet<>();
        boolean failed = false;
        try {
            Replies.check(reply);
            cursor = replied;
            note(reply, touched);
        } catch (RuntimeException e) {
            failed = true;
            startOver(Replies.of(e));
        }
        long version = cluster.maps().current().version();
        if (failed != failing || version != mapVersion) {
            touched.addAll(interests.values());
        }
        failing = failed;
        mapVersion = version;
        cluster.scheduler().schedule(failed ? RETRY_PAUSE : Duration.ZERO, this::ask);

        Set<Runnable> woken = new HashSet<>(eager);
        eager.clear();
        touched.forEach(interest -> woken.addAll(interest.listeners));
        return woken;
    }

    private void note(Doc reply, Set<Interest> touched) {
        through = ShardToken.of(reply.doc("cursor").doc("postBatchResumeToken")).time();
        for (Doc event : Replies.batch(reply)) {
            ShardToken token = ShardToken.of(event.doc("_id"));
            Sight sight = new Sight(token.time(), LookoutQuery.isWrite(event) ? token : null, through);
            for (Scope scope : LookoutQuery.scopesOf(event, covered)) {
                Interest interest = interests.get(scope);
                if (interest != null) {
                    interest.sight = sight;
                    touched.add(interest);
                }
            }
        }
        if (interests.size() > covered.size()) {
            interests.forEach((scope, interest) -> {
                if (!covered.contains(scope)) {
                    interest.sight = Sight.from(through);
                    touched.add(interest);
                }
            });
        }
    }

    /** Starts again from the present, which no lost history can fail. The streams read the gap for themselves. */
    private void startOver(Doc error) {
        if (!failing && !Replies.isRetriable(error)) {
            LOG.warn(
                    "Streams on shard {} are slowed, as it refuses their shared cursor: {}",
                    shard,
                    error.string("errmsg", ""));
        }
        dropCursor();
        through = cluster.clock().reachedBy(shard);
        interests.values().forEach(interest -> interest.sight = Sight.from(through));
    }

    private void dropCursor() {
        if (cursor != null) {
            cursor.kill(cluster.shards());
        }
        cursor = null;
    }
}
