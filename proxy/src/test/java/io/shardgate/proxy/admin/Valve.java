package io.shardgate.proxy.admin;

import static io.shardgate.proxy.TestCluster.shard;
import static org.awaitility.Awaitility.await;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Shards;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.BiPredicate;
import java.util.function.UnaryOperator;

/** Stands between a router and its shards, and holds chosen commands back as a stalled network would. */
final class Valve implements UnaryOperator<Shards> {
    private record Rule(BiPredicate<String, Command> holds, CompletableFuture<Void> opened) {}

    private final AtomicInteger held = new AtomicInteger();
    private final List<Rule> rules = new CopyOnWriteArrayList<>();

    void hold(BiPredicate<String, Command> which) {
        rules.add(new Rule(which, new CompletableFuture<>()));
    }

    void holdEverything() {
        hold((shard, command) -> true);
    }

    void awaitHeld() {
        await().pollInterval(Duration.ofMillis(10)).until(() -> held.get() > 0);
    }

    /** Lets what was held go on its way. */
    void open() {
        List<Rule> former = List.copyOf(rules);
        rules.clear();
        held.set(0);
        former.forEach(rule -> rule.opened().complete(null));
    }

    @Override
    public Shards apply(Shards real) {
        return new Shards() {
            @Override
            public CompletableFuture<Doc> send(String shard, Command command, Lane lane) {
                for (Rule rule : rules) {
                    if (rule.holds().test(shard, command)) {
                        held.incrementAndGet();
                        return rule.opened().thenCompose(opened -> real.send(shard, command, lane));
                    }
                }
                return real.send(shard, command, lane);
            }

            @Override
            public void connect(String name, String uri, Gate gate) {
                real.connect(name, uri, gate);
            }

            @Override
            public void disconnect(String name) {
                real.disconnect(name);
            }
        };
    }
}
