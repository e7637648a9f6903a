package io.shardgate.routing.report;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.cursor.ListSource;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Async;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;

/** listCollections and listIndexes. */
public record Listings(Cursors cursors) {
    /** The home shard has every collection of its database. */
    public CompletableFuture<Doc> onHome(Operation operation) {
        return operation
                .forward(operation.home())
                .thenApply(reply -> cursors.adopt(operation.home(), operation.command(), reply));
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
