package io.shardgate.routing.report;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.cursor.ListSource;
import io.shardgate.routing.fence.GuardValidator;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.read.Literals;
import io.shardgate.routing.shard.Async;
import io.shardgate.shardmap.Scope;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;

/** listCollections and listIndexes. */
public record Listings(Cursors cursors) {
    /** The home shard has every collection of its database. */
    public CompletableFuture<Doc> onHome(Operation operation) {
        Command command = operation.command();
        if (command.name().equals("listCollections")
                && !command.body().flag("nameOnly")
                && !operation
                        .map()
                        .guardsIn(Scope.ofDatabase(command.database()))
                        .isEmpty()) {
            return withoutGuards(operation);
        }
        return operation
                .forward(operation.home())
                .thenApply(reply -> cursors.adopt(operation.home(), operation.command(), reply));
    }

    /** The filter must not see the guards either. */
    private CompletableFuture<Doc> withoutGuards(Operation operation) {
        Command command = operation.command();
        Doc filter = command.body().doc("filter");
        return operation
                .list(operation.home(), command.with("filter", null).with("cursor", Doc.EMPTY))
                .thenApply(entries -> entries.stream()
                        .map(entry -> entry.has("options")
                                ? entry.with("options", GuardValidator.hide(entry.doc("options")))
                                : entry)
                        .toList())
                .thenCompose(entries -> filter.isEmpty()
                        ? completedFuture(entries)
                        : Literals.query(
                                operation.cluster().background(),
                                operation.home(),
                                entries,
                                List.of(Doc.of("$match", filter)),
                                Doc.EMPTY))
                .thenApply(entries -> ListSource.reply(
                        cursors, command, command.database() + ".$cmd.listCollections", entries, Doc.EMPTY));
    }

    /** Lists each index that any shard has, and names the shards that lack it or define it otherwise. */
    public CompletableFuture<Doc> indexes(Operation operation) {
        if (operation.collection() == null) {
            return onHome(operation);
        }
        Command command = operation.command();
        List<String> shards = Statistics.homeFirst(operation);
        return Async.all(shards, shard -> operation.list(shard, command.with("cursor", Doc.EMPTY)))
                .thenApply(listings -> {
                    Map<String, Map<String, Doc>> byName = new LinkedHashMap<>();
                    for (int i = 0; i < shards.size(); i++) {
                        for (Doc entry : listings.get(i)) {
                            byName.computeIfAbsent(specOf(entry).string("name"), name -> new LinkedHashMap<>())
                                    .put(shards.get(i), entry);
                        }
                    }
                    List<Doc> merged = byName.values().stream()
                            .map(found -> merge(found, shards))
                            .toList();
                    return ListSource.reply(
                            cursors, command, command.namespace().toString(), merged, Doc.EMPTY);
                });
    }

    private static Doc merge(Map<String, Doc> found, List<String> shards) {
        Doc first = found.values().iterator().next();
        List<String> missing = new ArrayList<>();
        List<String> different = new ArrayList<>();
        for (String shard : shards) {
            Doc entry = found.get(shard);
            if (entry == null) {
                missing.add(shard);
            } else if (!isSame(specOf(entry), specOf(first))) {
                different.add(shard);
            }
        }
        return first.with("missingOnShards", missing.isEmpty() ? null : missing)
                .with("differentOnShards", different.isEmpty() ? null : different);
    }

    /** The order of fields counts only in the key. */
    private static boolean isSame(Doc a, Doc b) {
        return a.doc("key").equals(b.doc("key")) && a.toBson().equals(b.toBson());
    }

    /** With includeBuildUUIDs, an unfinished index is wrapped. */
    private static Doc specOf(Doc entry) {
        return entry.has("spec") ? entry.doc("spec") : entry;
    }
}
