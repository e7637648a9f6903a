package io.shardgate.routing.cursor;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.shard.Shards;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;

/** A read's maxTimeMS: one budget for all its shards and batches, which runs only while the router works on it. */
public final class TimeLimit {
    /** The most that is kept back for answering with what has arrived, when partial results are allowed. */
    private static final long RESERVE_MILLIS = 100;

    private final Scheduler scheduler;
    private final long millis;
    private volatile Deadline deadline;
    private volatile Duration left;

    private TimeLimit(Scheduler scheduler, long millis) {
        this.scheduler = scheduler;
        this.millis = millis;
        this.left = Duration.ofMillis(millis);
        this.deadline = scheduler.after(left);
    }

    /** It runs from now. A value that is out of range is left for the shards to refuse. */
    public static TimeLimit of(Operation operation) {
        Element given = operation.command().body().get("maxTimeMS");
        long millis = given != null && given.isNumber() ? given.asLong() : 0;
        return new TimeLimit(operation.cluster().scheduler(), millis > Integer.MAX_VALUE ? 0 : Math.max(0, millis));
    }

    /** A limit that ends a little before this one. */
    TimeLimit withReserve() {
        return new TimeLimit(scheduler, millis - Math.min(RESERVE_MILLIS, millis / 4));
    }

    boolean isSet() {
        return millis != 0;
    }

    void pause() {
        left = deadline.remaining();
    }

    void resume() {
        deadline = scheduler.after(left);
    }

    /** Sends with the time that is left, and gives up when that ends. A cursor that opens after that is killed. */
    public Sender bound(Sender sender, Shards shards) {
        return millis == 0
                ? sender
                : (shard, command) -> {
                    boolean opens = !command.name().equals("getMore");
                    CompletableFuture<Doc> result = new CompletableFuture<>();
                    Duration remaining = deadline.remaining();
                    Runnable cancel = scheduler.schedule(
                            remaining,
                            () -> result.complete(ErrorCode.MAX_TIME_MS_EXPIRED.reply(
                                    "the command exceeded its maxTimeMS on shard " + shard)));
                    Command sent = opens ? command.with("maxTimeMS", Math.max(1, remaining.toMillis())) : command;
                    Async.call(() -> sender.send(shard, sent))
                            .exceptionally(Replies::of)
                            .thenAccept(reply -> {
                                cancel.run();
                                if (!result.complete(reply) && opens && Replies.cursorId(reply) != 0) {
                                    RemoteCursor.of(shard, reply, command).kill(shards);
                                }
                            });
                    return result;
                };
    }
}
