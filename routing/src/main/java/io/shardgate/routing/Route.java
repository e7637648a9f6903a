package io.shardgate.routing;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.operation.Operation;
import io.shardgate.shardmap.Scope;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;

/** How the router runs a command. */
sealed interface Route {
    /** It needs no permit: it touches no collection, or takes care of the fence itself. */
    record Direct(Function<Command, CompletableFuture<Doc>> handler) implements Route {}

    /** It works on data, under a permit. */
    record Fenced(Function<Command, Access> access, Function<Operation, CompletableFuture<Doc>> handler)
            implements Route {}

    /**
     * What a command needs of the map.
     *
     * @param creates whether it may bring its database into being, and so needs that to have a home
     */
    record Access(Scope scope, boolean needsEveryShard, boolean creates) {}
}
