package io.shardgate.proxy.inspect;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.FenceRecord;
import io.shardgate.routing.report.MoveProgress;
import io.shardgate.routing.shard.Async;
import io.shardgate.shardmap.Balancing;
import io.shardgate.shardmap.Change;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.time.temporal.ChronoUnit;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/** Gathers the cluster's state as the document that {@code status --json} prints. What is unknown is null. */
public final class Survey {
    /** Raised when a field goes or changes its meaning, but not for a new one. */
    private static final int FORMAT = 1;

    private final Inspection inspection;
    private final ShardMap map;
    private final Map<String, FenceRecord> fences = new ConcurrentHashMap<>();
    private final Map<String, String> primaries = new ConcurrentHashMap<>();
    private final Map<String, String> problems = new ConcurrentHashMap<>();

    private Survey(Inspection inspection) {
        this.inspection = inspection;
        this.map = inspection.newestMap();
    }

    /** A shard that cannot be read has a {@code problem}, and fails nothing else. */
    public static Doc of(Inspection inspection) {
        return new Survey(inspection).read();
    }

    private Doc read() {
        Async.await(Async.all(map.shardNames(), shard -> noting(shard, greet(shard))));
        for (FenceRecord fence : fences.values()) {
            try {
                inspection.requireCurrent(fence);
            } catch (CommandException e) {
                problems.put(fence.shard(), Replies.describe(e));
            }
        }
        List<Doc> collections =
                map.collectionsIn(Scope.CLUSTER).stream().map(this::collection).toList();
        return Doc.of(
                "format", FORMAT,
                "time", inspection.now().truncatedTo(ChronoUnit.SECONDS).toString(),
                "map", Doc.of("id", map.id(), "version", map.version()),
                "shards", map.shardNames().stream().map(this::shard).toList(),
                "routers", routers(),
                "balancer", balancer(map.balancing()),
                "databases",
                        new TreeMap<>(map.homes())
                                .entrySet().stream()
                                        .map(home -> Doc.of("name", home.getKey(), "home", home.getValue()))
                                        .toList(),
                "collections", collections,
                "moves", map.moves().unfinished().stream().map(this::move).toList(),
                "changes", map.changes().stream().map(Survey::change).toList());
    }

    private CompletableFuture<Doc> greet(String shard) {
        return inspection.greet(map, shard).thenCompose(fence -> {
            fences.put(shard, fence);
            return inspection
                    .sender()
                    .call(shard, Command.admin(Doc.of("isMaster", 1)))
                    .thenApply(reply -> {
                        primaries.put(shard, reply.string("me", reply.string("primary", "")));
                        return reply;
                    });
        });
    }

    private CompletableFuture<Optional<Doc>> noting(String shard, CompletableFuture<Doc> answer) {
        return answer.thenApply(Optional::of).exceptionally(failure -> {
            problems.putIfAbsent(shard, Replies.describe(failure));
            return Optional.empty();
        });
    }

    private Doc shard(String name) {
        return Doc.of(
                "name", name,
                "primary", orNull(primaries.get(name)),
                "draining", map.departures().isDraining(name),
                "problem", orNull(problems.get(name)));
    }

    private List<Doc> routers() {
        return fences.values().stream()
                .flatMap(fence -> fence.holders().stream())
                .collect(Collectors.groupingBy(FenceRecord.Holder::router))
                .values()
                .stream()
                .sorted(Comparator.comparing(
                        held -> held.get(0).address() + " " + held.get(0).router()))
                .map(held -> Doc.of(
                        "id", held.get(0).router(),
                        "address", orNull(held.get(0).address()),
                        "mapVersion",
                                held.stream()
                                        .mapToLong(FenceRecord.Holder::mapVersion)
                                        .min()
                                        .orElseThrow(),
                        "leases", held.size()))
                .toList();
    }

    private Doc collection(ShardedCollection collection) {
        Map<String, Integer> ranges = new HashMap<>();
        collection.ranges().all().forEach(range -> ranges.merge(range.shard(), 1, Integer::sum));
        return Doc.of(
                "namespace", collection.namespace().toString(),
                "key", collection.key().toDoc(),
                "unique", collection.unique(),
                "noBalance", map.balancing().ruleOf(collection.namespace()).optedOut(),
                "shards",
                        Async.await(Async.all(
                                map.shardNames(), shard -> share(collection, shard, ranges.getOrDefault(shard, 0)))),
                "ranges",
                        collection.ranges().all().stream()
                                .map(range -> Doc.of("min", range.min(), "max", range.max(), "shard", range.shard()))
                                .toList());
    }

    private CompletableFuture<Doc> share(ShardedCollection collection, String shard, int ranges) {
        CompletableFuture<Optional<Doc>> size = problems.containsKey(shard)
                ? completedFuture(Optional.empty())
                : noting(shard, inspection.sizeOf(shard, collection.namespace()));
        return size.thenApply(known -> Doc.of(
                "shard",
                shard,
                "ranges",
                ranges,
                "documents",
                orNull(known.map(stats -> stats.number("count", 0)).orElse(null)),
                "bytes",
                orNull(known.map(stats -> stats.number("size", 0)).orElse(null))));
    }

    private Doc move(Move move) {
        Optional<MoveProgress> progress = problems.containsKey(move.recipient())
                ? Optional.empty()
                : Async.await(MoveProgress.read(inspection.sender(), move));
        return Doc.of(
                "id", move.id(),
                "namespace", move.namespace().toString(),
                "min", move.min(),
                "max", move.max(),
                "from", move.donor(),
                "to", move.recipient(),
                "phase", MoveProgress.words(move.phase()),
                "started", MoveProgress.startOf(move).toString(),
                "router", move.router(),
                "progress", orNull(progress.map(MoveProgress::toDoc).orElse(null)));
    }

    private static Doc balancer(Balancing balancing) {
        Balancing.Window window = balancing.window();
        return Doc.of(
                "enabled", balancing.enabled(),
                "window", orNull(window == null ? null : window.toDoc()),
                "rangeMegabytes", balancing.rangeMegabytes(),
                "bytesPerSecond", balancing.bytesPerSecond());
    }

    private static Doc change(Change change) {
        return Doc.of(
                "kind",
                change.kind().name().toLowerCase(Locale.ROOT),
                "scope",
                change.scope().toString(),
                "router",
                change.router());
    }

    private static Object orNull(@Nullable Object value) {
        return value == null ? Element.NULL : value;
    }
}
