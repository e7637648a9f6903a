package io.shardgate.proxy.stream;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.shard.ForwardingShards;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Shards;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.TimeUnit;
import java.util.function.BiFunction;
import java.util.function.UnaryOperator;

/** Stands between a router and its shards: records the commands, and answers those that a test has a reply for. */
final class Script implements UnaryOperator<Shards> {
    /** Gives a command's reply, or null to let the shard answer. */
    interface Rule {
        Doc reply(String shard, Command command);
    }

    record Sent(String shard, Command command) {}

    final List<Sent> sent = new CopyOnWriteArrayList<>();
    volatile Rule rule = (shard, command) -> null;

    /** How long a shard's real reply to a command is held back. */
    volatile BiFunction<String, Command, Duration> delay = (shard, command) -> Duration.ZERO;

    long count(String name) {
        return sent.stream().filter(each -> each.command().name().equals(name)).count();
    }

    @Override
    public Shards apply(Shards real) {
        return new ForwardingShards(real) {
            @Override
            public CompletableFuture<Doc> send(String shard, Command command, Lane lane) {
                sent.add(new Sent(shard, command));
                Doc reply = rule.reply(shard, command);
                return reply == null
                        ? delayed(real.send(shard, command, lane), delay.apply(shard, command))
                        : CompletableFuture.supplyAsync(
                                () -> reply, CompletableFuture.delayedExecutor(2, TimeUnit.MILLISECONDS));
            }
        };
    }

    private static CompletableFuture<Doc> delayed(CompletableFuture<Doc> reply, Duration time) {
        return time.isZero()
                ? reply
                : reply.thenApplyAsync(
                        same -> same, CompletableFuture.delayedExecutor(time.toMillis(), TimeUnit.MILLISECONDS));
    }
}
