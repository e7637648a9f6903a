package io.shardgate.routing.admin;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.cursor.ListSource;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.read.Literals;
import io.shardgate.routing.read.Pipeline;
import io.shardgate.routing.shard.Async;
import io.shardgate.shardmap.Range;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.List;
import java.util.TreeMap;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.bson.BsonTimestamp;

/** Shows the map as the collections of mongos's {@code config} database, which shells and tools read. */
public final class ConfigViews {
    private final Cluster cluster;
    private final Cursors cursors;

    public ConfigViews(Cluster cluster, Cursors cursors) {
        this.cluster = cluster;
        this.cursors = cursors;
    }

    public static boolean answers(Command command) {
        return command.database().equals("config")
                && !command.isInTransaction()
                && (command.name().equals("find")
                        || command.name().equals("count")
                        || command.name().equals("aggregate"));
    }

    public Doc query(Command command) {
        cluster.maps().tryRefresh();
        ShardMap map = cluster.maps().current();
        List<Doc> results = Async.await(Literals.query(
                cluster.background(),
                Literals.shardFor(map),
                documents(map, command.namespace().collection()),
                stages(command),
                command.body().only("collation", "let")));
        return command.name().equals("count")
                ? Replies.ok(Doc.of("n", results.size()))
                : ListSource.reply(cursors, command, command.namespace().toString(), results, Doc.EMPTY);
    }

    private static List<Doc> stages(Command command) {
        if (command.name().equals("aggregate")) {
            Pipeline pipeline = Pipeline.of(command);
            if (!pipeline.references("config").isEmpty()) {
                throw CommandException.unsupported(
                        "an aggregation on config that uses other collections", "query them separately");
            }
            return pipeline.stages();
        }
        Doc body = command.body();
        Doc sort = body.doc("sort").without("$natural");
        long skip = body.number("skip", 0);
        long limit = Math.abs(body.number("limit", 0));
        return Doc.of(
                        "$match", body.doc(command.name().equals("find") ? "filter" : "query"),
                        "$sort", sort.isEmpty() ? null : sort,
                        "$skip", skip == 0 ? null : skip,
                        "$limit", limit == 0 ? null : limit,
                        "$project", body.doc("projection").isEmpty() ? null : body.doc("projection"))
                .map(stage -> Doc.of(stage.name(), stage));
    }

    private static List<Doc> documents(ShardMap map, String collection) {
        List<ShardedCollection> sharded = map.collectionsIn(Scope.CLUSTER);
        return switch (collection) {
            case "version" -> List.of(Doc.of("_id", 1, "clusterId", map.id()));
            case "shards" -> ShardAdmin.describe(map);
            case "databases" ->
                new TreeMap<>(map.homes())
                        .entrySet().stream()
                                .map(home -> Doc.of("_id", home.getKey(), "primary", home.getValue()))
                                .toList();
            case "collections" ->
                sharded.stream()
                        .map(each -> Doc.of(
                                "_id",
                                each.namespace().toString(),
                                "key",
                                each.key().toDoc(),
                                "unique",
                                each.unique()))
                        .toList();
            case "chunks" -> sharded.stream().flatMap(ConfigViews::chunks).toList();
            case "settings" ->
                List.of(
                        Doc.of("_id", "balancer", "mode", "off", "stopped", true),
                        Doc.of("_id", "autosplit", "enabled", false),
                        Doc.of("_id", "automerge", "enabled", false));
            default -> List.of();
        };
    }

    private static Stream<Doc> chunks(ShardedCollection collection) {
        return IntStream.range(0, collection.ranges().count()).mapToObj(index -> {
            Range range = collection.ranges().get(index);
            return Doc.of(
                    "_id",
                    collection.namespace() + "-" + index,
                    "ns",
                    collection.namespace().toString(),
                    "min",
                    range.min(),
                    "max",
                    range.max(),
                    "shard",
                    range.shard(),
                    "lastmod",
                    new BsonTimestamp(1, index));
        });
    }
}
