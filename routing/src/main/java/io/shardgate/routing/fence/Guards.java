package io.shardgate.routing.fence;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Sender;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.Collection;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/**
 * Makes the shards refuse a stalled router's late writes. A guard is listed in the map before it goes up and until it is
 * down, and changes only while its collection is paused. Methods block.
 *
 * <p>Putting one up waits for the collection's running writes and open transactions. So each late write is either seen by
 * whoever looks afterwards, or is judged by the guard, and nothing has to be killed.
 */
final class Guards {
    private static final int LOCK_PATIENCE_MILLIS = 10_000;
    private static final int MAX_PLACEHOLDER_TRIES = 5;

    private final Sender sender;
    private final MapKeeper maps;
    private final Leases leases;
    private final Lapses lapses;

    Guards(Sender sender, MapKeeper maps, Leases leases) {
        this.sender = sender;
        this.maps = maps;
        this.leases = leases;
        this.lapses = new Lapses(sender);
    }

    /** Refuses a change while a lapsed router may still do something in its scope that no guard can stop. */
    void checkPassable(Scope scope, Collection<String> shards) {
        checkPassable(scope, shards, false);
    }

    void checkPassable(Scope scope, Collection<String> shards, boolean documentsArrive) {
        for (String shard : shards) {
            List<String> routers =
                    canGuard(shard) ? Async.await(lapses.review(shard)).exposing(scope, documentsArrive) : List.of();
            if (!routers.isEmpty()) {
                throw ErrorCode.CONFLICTING_OPERATION_IN_PROGRESS.error(
                        "the router " + routers.get(0) + " stalled in a command on " + scope + " that shard " + shard
                                + " could not refuse later; wake or end that router");
            }
        }
    }

    void checkGuardable(ShardedCollection collection, Collection<String> shards) {
        for (String shard : shards) {
            if (!GuardValidator.canGuard(collection, shard)
                    && canGuard(shard)
                    && Async.await(lapses.review(shard)).hasLapses()) {
                throw ErrorCode.CONFLICTING_OPERATION_IN_PROGRESS.error("a stalled router may still write to shard "
                        + shard + ", which cannot tell the text keys of " + collection.namespace()
                        + " apart under its default collation; wake or end that router");
            }
        }
    }

    /** Gives a copy the guard that it needs under that map, which may be none. Says whether it has one. */
    boolean align(ShardMap result, ShardMap.Guard guard, Runnable checkHeld) {
        String shard = guard.shard();
        Namespace namespace = guard.namespace();
        ShardedCollection collection = result.collection(namespace);
        boolean isHome = shard.equals(result.homeOf(namespace.database()));
        boolean needed = (collection == null ? !isHome : GuardValidator.canGuard(collection, shard))
                && canGuard(shard)
                && Async.await(lapses.review(shard)).hasLapses();
        if (!needed && !maps.current().guards().contains(guard)) {
            return false;
        }
        list(guard, true, checkHeld);
        Copy copy = new Copy(guard, checkHeld);
        Doc entry = copy.entry();
        Doc options = entry.doc("options");
        if (needed && collection != null) {
            copy.run("collMod", GuardValidator.guarding(options, collection, shard));
        } else if (needed) {
            copy.leavePlaceholder();
        } else if (GuardValidator.isPlaceholder(options)) {
            copy.drop(entry);
        } else if (GuardValidator.isIn(options)) {
            copy.run("collMod", GuardValidator.lifted(options));
        }
        list(guard, needed, checkHeld);
        return needed;
    }

    void list(ShardMap.Guard guard, boolean listed, Runnable checkHeld) {
        maps.update(map -> {
            // Checked after the map was read, so the edit cannot land once the change is another router's.
            checkHeld.run();
            return map.withGuard(guard, listed);
        });
    }

    /** Runs a step of the router's own that no guard could stop, if the check passes once the lease tells of it. */
    void runExposed(String shard, Scope scope, Command command, Runnable checkHeld) {
        CompletableFuture<Void> stated = new CompletableFuture<>();
        CompletableFuture<Void> ended = new CompletableFuture<>();
        CompletableFuture<Void> exposure = leases.exposed(shard, Exposure.of(scope), 0, () -> {
            stated.complete(null);
            return ended;
        });
        try {
            // The check blocks, so it must run on this thread.
            Async.await(CompletableFuture.anyOf(stated, exposure));
            checkHeld.run();
            Async.await(sender.call(shard, command));
        } finally {
            ended.complete(null);
        }
        Async.await(exposure);
    }

    private boolean canGuard(String shard) {
        return Dialect.of(maps.current(), shard).has(Dialect.Feature.ROUTER_RECORDS);
    }

    /** One shard's copy of a collection. */
    private final class Copy {
        private final String shard;
        private final Namespace namespace;
        private final Runnable checkHeld;

        Copy(ShardMap.Guard guard, Runnable checkHeld) {
            this.shard = guard.shard();
            this.namespace = guard.namespace();
            this.checkHeld = checkHeld;
        }

        /** Empty if there is no such collection. */
        Doc entry() {
            Doc list = Doc.of("listCollections", 1, "filter", Doc.of("name", namespace.collection()));
            return Async.await(sender.list(shard, Command.of(namespace.database(), list))).stream()
                    .findFirst()
                    .orElse(Doc.EMPTY);
        }

        /** The collection does not live on this shard, so whatever has its name is a leftover or a late write's doing. */
        void leavePlaceholder() {
            for (int tries = 1; ; tries++) {
                Doc entry = entry();
                if (GuardValidator.isPlaceholder(entry.doc("options"))) {
                    return;
                }
                if (!entry.isEmpty()) {
                    drop(entry);
                }
                try {
                    run("create", GuardValidator.placeholder());
                } catch (CommandException e) {
                    if (!ErrorCode.NAMESPACE_EXISTS.isIn(e.reply()) || tries >= MAX_PLACEHOLDER_TRIES) {
                        throw e;
                    }
                }
            }
        }

        void drop(Doc entry) {
            run("drop", Doc.of("collectionUUID", entry.doc("info").get("uuid")));
        }

        void run(String name, Doc fields) {
            Doc body = Doc.of(name, namespace.collection(), "maxTimeMS", LOCK_PATIENCE_MILLIS)
                    .plus(fields);
            runExposed(shard, Scope.of(namespace), Records.durable(Command.of(namespace.database(), body)), checkHeld);
        }
    }
}
