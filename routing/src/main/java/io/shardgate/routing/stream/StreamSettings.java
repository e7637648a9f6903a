package io.shardgate.routing.stream;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.cursor.ListSource;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.read.Literals;
import io.shardgate.routing.read.Pipeline;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.routing.shard.DocumentDb;
import io.shardgate.shardmap.ShardMap;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;

/** DocumentDB's commands for turning streams on and off. On a MongoDB shard they are always on. */
public final class StreamSettings {
    private static final Doc EVERYTHING = Doc.of("database", "", "collection", "");

    private final Cluster cluster;
    private final Cursors cursors;

    public StreamSettings(Cluster cluster, Cursors cursors) {
        this.cluster = cluster;
        this.cursors = cursors;
    }

    public static boolean isListing(Command command) {
        if (!command.name().equals("aggregate") || command.isInTransaction()) {
            return false;
        }
        List<Doc> stages = Pipeline.of(command).stages();
        return !stages.isEmpty() && stages.get(0).has("$listChangeStreams");
    }

    public CompletableFuture<Doc> modify(Command command) {
        Doc body = command.body();
        String database = body.string("database");
        if (!database.isEmpty()) {
            Names.checkDatabase(database);
        } else if (!body.string("collection", "").isEmpty()) {
            throw ErrorCode.BAD_VALUE.error("a collection needs the name of its database");
        }
        List<String> shards = switchable();
        if (!body.require("enable").asBoolean() && shards.isEmpty()) {
            throw CommandException.unsupported(
                    "turning streams off on MongoDB shards", "leave them on: they cost nothing until one is opened");
        }
        return Async.all(shards, shard -> cluster.background().call(shard, command))
                .thenApply(replies -> Replies.OK);
    }

    /** Lists what is on in every shard. */
    public CompletableFuture<Doc> list(Command command) {
        ShardMap map = cluster.maps().current();
        List<Doc> stages = Pipeline.of(command).stages();
        Pipeline rest = new Pipeline(stages.subList(1, stages.size()));
        if (!rest.references(command.database()).isEmpty()) {
            throw CommandException.unsupported("$listChangeStreams with other collections", "query them separately");
        }
        List<String> shards = switchable();
        CompletableFuture<List<Doc>> results = shards.size() == 1
                ? cluster.background().list(shards.get(0), command)
                : Async.all(shards, shard -> cluster.background().list(shard, DocumentDb.LIST_STREAMS))
                        .thenApply(StreamSettings::common)
                        .thenCompose(entries -> rest.stages().isEmpty()
                                ? completedFuture(entries)
                                : Literals.query(
                                        cluster.background(),
                                        Literals.shardFor(map),
                                        entries,
                                        rest.stages(),
                                        command.body().only("collation", "let")));
        return results.thenApply(entries ->
                ListSource.reply(cursors, command, command.database() + ".$cmd.aggregate", entries, Doc.EMPTY));
    }

    /** The entries that every shard's listing covers. */
    static List<Doc> common(List<List<Doc>> listings) {
        return Stream.concat(Stream.of(EVERYTHING), listings.stream().flatMap(List::stream))
                .map(entry -> Doc.of("database", entry.string("database"), "collection", entry.string("collection")))
                .distinct()
                .filter(entry ->
                        listings.stream().allMatch(listing -> listing.stream().anyMatch(other -> covers(other, entry))))
                .toList();
    }

    private static boolean covers(Doc wider, Doc entry) {
        return Stream.of("database", "collection")
                .allMatch(field ->
                        wider.string(field).isEmpty() || wider.string(field).equals(entry.string(field)));
    }

    private List<String> switchable() {
        ShardMap map = cluster.maps().current();
        return map.shardNames().stream()
                .filter(shard -> !Dialect.of(map, shard).has(Dialect.Feature.ALWAYS_ON_STREAMS))
                .toList();
    }
}
