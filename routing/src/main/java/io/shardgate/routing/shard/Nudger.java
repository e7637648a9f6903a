package io.shardgate.routing.shard;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import java.time.Duration;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** Moves an idle shard's oplog past a time by writing a note to it. Notes are shared by all who wait, and paced. */
public final class Nudger {
    public static final String COLLECTION = "nudges";

    /** A real write, since a cursor that waits for events would sleep through a no-op in the oplog. */
    private static final Command NOTE = Records.durable(Records.command(Doc.of(
            "update",
            COLLECTION,
            "updates",
            List.of(Doc.of("q", Doc.of("_id", 0), "u", Doc.of("$inc", Doc.of("count", 1L)), "upsert", true)))));

    /** One note per interval with this burst on top never exceeds 100 in a second. */
    private static final long INTERVAL_NANOS = Duration.ofMillis(11).toNanos();

    private static final int BURST = 8;

    private static final class State {
        long committed;
        long nextSlot;
        long notes;

        @Nullable
        CompletableFuture<Void> note;
    }

    private final Shards shards;
    private final Scheduler scheduler;
    private final ClusterClock clock;
    private final Function<String, Dialect> dialects;
    private final Map<String, State> states = new HashMap<>();

    public static boolean isNudge(Command command) {
        return command.body().equals(NOTE.body());
    }

    public Nudger(Shards shards, Scheduler scheduler, ClusterClock clock, Function<String, Dialect> dialects) {
        this.dialects = dialects;
        this.shards = shards;
        this.scheduler = scheduler;
        this.clock = clock;
    }

    /**
     * Completes when a majority of the shard has reached the time, or has passed the present if that comes first. A
     * shard that takes no notes is left as it is.
     */
    public CompletableFuture<Void> reach(String shard, long time) {
        if (!dialects.apply(shard).has(Dialect.Feature.NUDGES)) {
            return Async.done();
        }
        long target = ClusterClock.earlier(time, clock.now() + 1);
        return Async.repeat(() ->
                hasReached(shard, target) ? completedFuture(false) : note(shard).thenApply(done -> true));
    }

    public synchronized boolean hasReached(String shard, long time) {
        return !ClusterClock.isBefore(state(shard).committed, time);
    }

    /** How many notes the shard has been sent. */
    public synchronized long notes(String shard) {
        return state(shard).notes;
    }

    /** Takes in the reply to a majority write, which is as good as a note. */
    public synchronized void committed(String shard, Doc reply) {
        State state = state(shard);
        state.committed = ClusterClock.later(
                state.committed, reply.require("operationTime").asTimestamp());
    }

    /** The latest time on any of these shards: no write that they have acknowledged is later. */
    public CompletableFuture<Long> present(Collection<String> names) {
        Command ping = Command.admin(Doc.of("ping", 1));
        return Async.all(names, name -> shards.on(Lane.CONTROL).call(name, ping))
                .thenApply(replies -> clock.now());
    }

    private CompletableFuture<Void> note(String shard) {
        CompletableFuture<Void> note = new CompletableFuture<>();
        long delay;
        synchronized (this) {
            State state = state(shard);
            if (state.note != null) {
                return state.note;
            }
            state.note = note;
            state.notes++;
            long now = scheduler.nanoTime();
            long slot = now + Math.max(state.nextSlot - now, -BURST * INTERVAL_NANOS);
            state.nextSlot = slot + INTERVAL_NANOS;
            delay = slot - now;
        }
        (delay > 0 ? scheduler.sleep(Duration.ofNanos(delay)) : Async.done())
                .thenCompose(due -> shards.send(shard, NOTE, Lane.CONTROL))
                .thenAccept(reply -> committed(shard, Replies.checkClean(reply)))
                .whenComplete((done, failure) -> {
                    synchronized (this) {
                        state(shard).note = null;
                    }
                    if (failure == null) {
                        note.complete(null);
                    } else {
                        note.completeExceptionally(failure);
                    }
                });
        return note;
    }

    private State state(String shard) {
        return states.computeIfAbsent(shard, name -> {
            State state = new State();
            state.nextSlot = scheduler.nanoTime() - BURST * INTERVAL_NANOS;
            return state;
        });
    }
}
