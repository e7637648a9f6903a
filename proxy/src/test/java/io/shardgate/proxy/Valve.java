package io.shardgate.proxy;

import static java.util.concurrent.CompletableFuture.completedFuture;
import static org.awaitility.Awaitility.await;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.shard.ForwardingShards;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Shards;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.BiFunction;
import java.util.function.BiPredicate;
import java.util.function.Consumer;
import java.util.function.Supplier;
import java.util.function.UnaryOperator;
import org.bson.BsonDocument;

/** Stands between a router and its shards, and holds back, loses or answers chosen commands. Relays pass it by. */
public final class Valve implements UnaryOperator<Shards> {
    /** A command that the router meant to send. */
    public record Sent(String shard, Command command) {}

    /** Gives the command's reply, or null to leave it to the next rule. */
    private interface Action {
        CompletableFuture<Doc> run(Sent sent, Supplier<CompletableFuture<Doc>> send, CompletableFuture<Void> opened);
    }

    /** What happens to some commands until it is opened. */
    public final class Rule {
        private final Action action;
        private final CompletableFuture<Void> opened = new CompletableFuture<>();
        private final AtomicInteger caught = new AtomicInteger();

        private Rule(Action action) {
            this.action = action;
        }

        public void awaitCaught(int count) {
            await().pollInterval(Duration.ofMillis(10)).until(() -> caught.get() >= count);
        }

        public void open() {
            rules.remove(this);
            opened.complete(null);
        }
    }

    private final List<Rule> rules = new CopyOnWriteArrayList<>();
    private volatile Consumer<Sent> listener = sent -> {};

    /** As a stalled network would. */
    public Rule hold(BiPredicate<String, Command> which) {
        return add(which, (sent, send, opened) -> opened.thenCompose(go -> send.get()));
    }

    public void holdEverything() {
        hold((shard, command) -> true);
    }

    /** To the shards, the router dies just before it sends that command. */
    public Rule holdEverythingFrom(BiPredicate<String, Command> first) {
        AtomicBoolean dead = new AtomicBoolean();
        return hold((shard, command) -> {
            if (first.test(shard, command)) {
                dead.set(true);
            }
            return dead.get();
        });
    }

    /** The shard never hears of these commands. */
    public Rule answer(BiPredicate<String, Command> which, BsonDocument reply) {
        return add(which, (sent, send, opened) -> completedFuture(Doc.from(reply)));
    }

    /** Answers in the shard's place, a moment later, wherever the function gives a reply and not null. */
    public Rule script(BiFunction<String, Command, Doc> replies) {
        return add((sent, send, opened) -> {
            Doc reply = replies.apply(sent.shard(), sent.command());
            return reply == null ? null : late(completedFuture(reply), Duration.ofMillis(2));
        });
    }

    /** The shard runs these commands, and is slow to answer. */
    public Rule delayReplies(BiPredicate<String, Command> which, Duration time) {
        return add(which, (sent, send, opened) -> late(send.get(), time));
    }

    private static CompletableFuture<Doc> late(CompletableFuture<Doc> reply, Duration time) {
        return reply.thenApplyAsync(
                same -> same, CompletableFuture.delayedExecutor(time.toMillis(), TimeUnit.MILLISECONDS));
    }

    /** The shard runs these commands, and then the connection breaks. */
    public Rule loseReplies(BiPredicate<String, Command> which) {
        return add(
                which,
                (sent, send, opened) ->
                        send.get().thenApply(lost -> ErrorCode.HOST_UNREACHABLE.reply("the reply was lost")));
    }

    /** A list that takes in all commands from now until the valve is opened. */
    public List<Sent> record() {
        List<Sent> sent = new CopyOnWriteArrayList<>();
        listener = each -> sent.add(new Sent(each.shard(), each.command().copy()));
        return sent;
    }

    public void awaitHeld() {
        await().pollInterval(Duration.ofMillis(10)).until(() -> rules.stream().anyMatch(rule -> rule.caught.get() > 0));
    }

    /** Ends every rule, and lets what was held go on its way. */
    public void open() {
        List<Rule> former = List.copyOf(rules);
        rules.clear();
        listener = sent -> {};
        former.forEach(Rule::open);
    }

    private Rule add(BiPredicate<String, Command> which, Action action) {
        return add((sent, send, opened) ->
                which.test(sent.shard(), sent.command()) ? action.run(sent, send, opened) : null);
    }

    private Rule add(Action action) {
        Rule rule = new Rule(action);
        rules.add(rule);
        return rule;
    }

    @Override
    public Shards apply(Shards real) {
        return new ForwardingShards(real) {
            @Override
            public CompletableFuture<Doc> send(String shard, Command command, Lane lane) {
                Sent sent = new Sent(shard, command);
                listener.accept(sent);
                for (Rule rule : rules) {
                    // It counts as on the network already, beyond the pool's last look at the lease.
                    CompletableFuture<Doc> reply =
                            rule.action.run(sent, () -> real.send(shard, command.plannedWith(0), lane), rule.opened);
                    if (reply != null) {
                        rule.caught.incrementAndGet();
                        return reply;
                    }
                }
                return real.send(shard, command, lane);
            }
        };
    }
}
