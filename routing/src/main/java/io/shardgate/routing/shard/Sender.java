package io.shardgate.routing.shard;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;

/** Sends commands in some setting: on a lane, under a lease, or inside a transaction. */
public interface Sender {
    /** The shard's reply, which may be an error. The future fails if the setting forbids sending. */
    CompletableFuture<Doc> send(String shard, Command command);

    /** The reply of a command that worked in full; anything less fails the future. */
    default CompletableFuture<Doc> call(String shard, Command command) {
        return send(shard, command).thenApply(Replies::checkClean);
    }

    /** Runs a cursor command to its end. */
    default CompletableFuture<Void> forEach(String shard, Command command, Consumer<Doc> consumer) {
        AtomicReference<Command> next = new AtomicReference<>(command);
        return Async.repeat(() -> call(shard, requireNonNull(next.get())).thenApply(reply -> {
            Replies.batch(reply).forEach(consumer);
            next.set(RemoteCursor.of(shard, reply, command).getMore(Doc.EMPTY));
            return Replies.cursorId(reply) != 0;
        }));
    }

    /** All results of a cursor command that is known to have few. */
    default CompletableFuture<List<Doc>> list(String shard, Command command) {
        List<Doc> results = new ArrayList<>();
        return forEach(shard, command, results::add).thenApply(done -> results);
    }

    /** The first result of a find. */
    default CompletableFuture<Optional<Doc>> first(String shard, Command find) {
        return call(shard, find.withBody(find.body().plus(Doc.of("limit", 1, "singleBatch", true))))
                .thenApply(reply -> Replies.batch(reply).stream().findFirst());
    }
}
