package io.shardgate.routing.admin;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.Changes;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.read.Literals;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Sender;
import io.shardgate.shardmap.Change;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import java.util.Collection;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.TreeSet;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executor;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/** Gives databases their home shards, and lists them. */
public final class Databases {
    private final Cluster cluster;
    private final Executor background;
    private final Map<String, CompletableFuture<Void>> creating = new ConcurrentHashMap<>();

    public Databases(Cluster cluster, Executor background) {
        this.cluster = cluster;
        this.background = background;
    }

    /** Makes sure that the database has a home, without blocking. Its first writers share one change of the map. */
    public CompletableFuture<Void> ensure(String database) {
        if (cluster.maps().current().homeOf(database) != null) {
            return Async.done();
        }
        CompletableFuture<Void> created = creating.computeIfAbsent(
                database, name -> CompletableFuture.runAsync(() -> create(name, null), background));
        return created.whenComplete((done, failure) -> creating.remove(database, created));
    }

    public Doc enableSharding(Command command) {
        String database = command.subject().asString();
        String wanted = command.body().has("primaryShard") ? command.body().string("primaryShard") : null;
        String home = create(database, wanted);
        if (wanted != null && !wanted.equals(home)) {
            throw ErrorCode.NAMESPACE_EXISTS.error(
                    "the database " + database + " has its home on " + home + ", and a home never changes");
        }
        return Replies.OK;
    }

    /** Gives the database's home, after choosing one if it has none. */
    String create(String database, @Nullable String wanted) {
        Names.checkDatabase(database);
        ShardMap map = cluster.maps().refresh();
        if (wanted != null) {
            ShardAdmin.checkExists(map, wanted);
        }
        if (map.homeOf(database) == null) {
            map = cluster.changes().run(Change.Kind.CREATE_DATABASE, Scope.ofDatabase(database), new Changes.Plan() {
                // The home is published with the pause, so that a stream knows it before the first event there.
                @Override
                public ShardMap prepare(ShardMap newest) {
                    if (newest.homeOf(database) != null) {
                        return newest;
                    }
                    checkCase(newest, database);
                    if (wanted != null && !ShardAdmin.staying(newest).contains(wanted)) {
                        throw ErrorCode.ILLEGAL_OPERATION.error(
                                "shard " + wanted + " is being removed, and takes no databases");
                    }
                    return newest.withHome(database, wanted == null ? leastUsed(newest) : wanted);
                }

                @Override
                public Collection<String> fenced(ShardMap paused) {
                    return new TreeSet<>(List.of(Cluster.firstShard(paused), Cluster.homeOf(paused, database)));
                }

                @Override
                public UnaryOperator<ShardMap> apply(ShardMap paused) {
                    return UnaryOperator.identity();
                }
            });
        }
        return Cluster.homeOf(map, database);
    }

    /** One replica set would refuse two databases whose names differ only in case. */
    static void checkCase(ShardMap map, String database) {
        for (String other : map.homes().keySet()) {
            if (other.equalsIgnoreCase(database) && !other.equals(database)) {
                throw ErrorCode.DATABASE_DIFFER_CASE.error(
                        "the database " + other + " exists, and differs from " + database + " only in case");
            }
        }
    }

    private String leastUsed(ShardMap map) {
        List<String> responsive = cluster.leases().responsiveShards();
        return ShardAdmin.staying(map).stream()
                .min(Comparator.<String, Boolean>comparing(shard -> !responsive.contains(shard))
                        .thenComparing(
                                shard -> Collections.frequency(map.homes().values(), shard)))
                .orElseGet(() -> Cluster.firstShard(map));
    }

    public Doc list(Command command) {
        cluster.maps().tryRefresh();
        ShardMap map = cluster.maps().current();
        boolean nameOnly = command.body().flag("nameOnly");
        Map<String, Map<String, Long>> sizes = new TreeMap<>();
        // A primary's list is current without waiting for a time. It still judges the rest of the read concern.
        Doc concern = command.body().doc("readConcern").without("afterClusterTime");
        Command forShards = command.with("filter", null).with("readConcern", concern.isEmpty() ? null : concern);
        for (String shard : map.shardNames()) {
            for (Doc database : on(cluster.background(), shard, forShards)) {
                sizes.computeIfAbsent(database.string("name"), name -> new TreeMap<>())
                        .put(shard, database.number("sizeOnDisk", 0));
            }
        }
        // An undone shardCollection leaves empty copies on other shards, which must not keep a dropped database listed.
        List<Doc> entries = sizes.entrySet().stream()
                .filter(entry -> entry.getValue().containsKey(Cluster.homeOf(map, entry.getKey())))
                .map(entry -> describe(entry.getKey(), entry.getValue(), nameOnly))
                .toList();
        Doc filter = command.body().doc("filter");
        if (!filter.isEmpty()) {
            entries = Async.await(Literals.query(
                    cluster.background(),
                    Literals.shardFor(map),
                    entries,
                    List.of(Doc.of("$match", filter)),
                    Doc.EMPTY));
        }
        long total = entries.stream()
                .mapToLong(entry -> entry.number("sizeOnDisk", 0))
                .sum();
        Doc totals = nameOnly ? Doc.EMPTY : Doc.of("totalSize", total, "totalSizeMb", total >> 20);
        return Replies.ok(Doc.of("databases", entries).plus(totals));
    }

    /** The clients' databases that a replica set has, whatever the map says. Blocks. */
    public static List<String> namesOn(Sender sender, String shard) {
        return on(sender, shard, Command.admin(Doc.of("listDatabases", 1, "nameOnly", true))).stream()
                .map(database -> database.string("name"))
                .toList();
    }

    /** Those of a database on a replica set that can hold clients' documents. Blocks. */
    public static List<Namespace> collectionsOn(Sender sender, String shard, String database) {
        Command list = Command.of(database, Doc.of("listCollections", 1, "nameOnly", true));
        return Async.await(sender.list(shard, list)).stream()
                .filter(each -> !each.string("type", "").equals("view")
                        && !each.string("name").startsWith("system."))
                .map(each -> new Namespace(database, each.string("name")))
                .toList();
    }

    private static List<Doc> on(Sender sender, String shard, Command listDatabases) {
        return Async.await(sender.call(shard, listDatabases)).docs("databases").stream()
                .filter(database -> !Names.isInternal(database.string("name")))
                .toList();
    }

    private static Doc describe(String name, Map<String, Long> sizes, boolean nameOnly) {
        if (nameOnly) {
            return Doc.of("name", name);
        }
        DocBuilder shards = new DocBuilder();
        sizes.forEach(shards::add);
        long total = sizes.values().stream().mapToLong(Long::longValue).sum();
        return Doc.of("name", name, "sizeOnDisk", total, "empty", total == 0, "shards", shards.build());
    }
}
