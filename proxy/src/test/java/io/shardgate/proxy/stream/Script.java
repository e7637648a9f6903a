package io.shardgate.proxy.stream;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.Valve;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.shard.Shards;
import java.util.function.BiFunction;
import java.util.function.UnaryOperator;

/** A {@link Valve} with one script, which a test can replace. */
final class Script implements UnaryOperator<Shards> {
    volatile BiFunction<String, Command, Doc> rule = (shard, command) -> null;

    @Override
    public Shards apply(Shards real) {
        Valve valve = new Valve();
        valve.script((shard, command) -> rule.apply(shard, command));
        return valve.apply(real);
    }
}
