package io.shardgate.routing.admin;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.fence.Leases;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.plan.Planner;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.shardmap.MapFormat;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Range;
import io.shardgate.shardmap.Ranges;
import io.shardgate.shardmap.Scope;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.List;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Function;
import java.util.function.LongSupplier;
import java.util.function.Predicate;
import org.bson.BsonType;

/** The commands that split, merge and move ranges. */
public final class RangeAdmin {
    /** {@code bytesPerSecond} is asked again as the copy goes on, and gives 0 for no limit. */
    public record Options(boolean waitForDelete, LongSupplier bytesPerSecond) {}

    /** Does the moving. Its methods block. */
    public interface Moving {
        /** Moves the range that the function picks from the newest map to the shard that it names. Returns after the switch. */
        void move(Namespace namespace, Function<ShardedCollection, Range> wanted, Options options);

        /** Has the moves that match undone, unless they have switched, and counts them. Any router can. */
        int cancel(Predicate<Move> chosen);
    }

    private final Cluster cluster;
    private final Moving mover;

    public RangeAdmin(Cluster cluster, Moving mover) {
        this.mover = mover;
        this.cluster = cluster;
    }

    public Doc split(Command command) {
        Doc body = command.body();
        if (body.only("middle", "find", "bounds").elements().size() != 1) {
            throw ErrorCode.BAD_VALUE.error("split needs one of middle, find and bounds");
        }
        return change(command, collection -> {
            Doc point = body.has("middle")
                    ? bound(collection, body.doc("middle"))
                    : median(collection, named(collection, body));
            if (collection.ranges().isBoundary(point)) {
                throw ErrorCode.BAD_VALUE.error(
                        "a range of " + collection.namespace() + " already begins or ends at that key");
            }
            Range whole = collection.ranges().get(collection.ranges().indexOf(point));
            return new Range(point, whole.max(), whole.shard());
        });
    }

    public Doc mergeChunks(Command command) {
        return change(command, collection -> {
            Range range = bounds(collection, command.body());
            Set<String> owners = new TreeSet<>();
            collection.ranges().addOwners(range.min(), range.max(), false, owners);
            if (!collection.ranges().isBoundary(range.min())
                    || !collection.ranges().isBoundary(range.max())
                    || owners.size() > 1) {
                throw ErrorCode.ILLEGAL_OPERATION.error(
                        "the bounds must enclose whole ranges that are all on one shard");
            }
            return range;
        });
    }

    public Doc moveChunk(Command command) {
        String to = command.body().string("to");
        ShardAdmin.checkExists(cluster.maps().refresh(), to);
        return move(command, collection -> {
            Range range = named(collection, command.body());
            return new Range(range.min(), range.max(), to);
        });
    }

    /** A bound that is left out is that of the range which holds the other. */
    public Doc moveRange(Command command) {
        Doc body = command.body();
        String to = body.string("toShard");
        ShardAdmin.checkExists(cluster.maps().refresh(), to);
        if (!body.has("min") && !body.has("max")) {
            throw ErrorCode.INVALID_OPTIONS.error("moveRange needs min, max or both");
        }
        return move(command, collection -> {
            Ranges ranges = collection.ranges();
            Doc given = bound(collection, body.doc(body.has("min") ? "min" : "max"));
            int index = ranges.indexOf(given);
            boolean endsRange = !body.has("min")
                    && index > 0
                    && BsonOrder.compareKeys(ranges.get(index).min(), given) == 0;
            Range whole = ranges.get(endsRange ? index - 1 : index);
            Doc min = body.has("min") ? given : whole.min();
            Doc max = body.has("max") ? bound(collection, body.doc("max")) : whole.max();
            if (BsonOrder.compareKeys(min, max) >= 0 || BsonOrder.compareKeys(max, whole.max()) > 0) {
                throw ErrorCode.BAD_VALUE.error("min must be below max, and both within one range");
            }
            return ranges.ownerOf(min).equals(to) ? whole : new Range(min, max, to);
        });
    }

    public Doc cancelMove(Command command) {
        Namespace namespace = Names.parse(command.subject());
        sharded(cluster.maps().refresh(), namespace);
        return Replies.ok(
                Doc.of("cancelled", mover.cancel(move -> move.namespace().equals(namespace))));
    }

    private Doc move(Command command, Function<ShardedCollection, Range> wanted) {
        Doc body = command.body();
        long limit = body.has("maxBytesPerSecond") ? ConfigSettings.speed(body.require("maxBytesPerSecond")) : -1;
        LongSupplier throttle =
                () -> limit >= 0 ? limit : cluster.maps().current().balancing().bytesPerSecond();
        mover.move(
                Names.parse(command.subject()),
                wanted,
                new Options(body.flag("waitForDelete") || body.flag("_waitForDelete"), throttle));
        return Replies.OK;
    }

    /** No key changes its owner, so nothing is paused. It waits for a change that may have read the ranges already. */
    private Doc change(Command command, Function<ShardedCollection, Range> wanted) {
        Namespace namespace = Names.parse(command.subject());
        Predicate<ShardMap> free =
                map -> map.changes().stream().noneMatch(change -> change.scope().overlaps(Scope.of(namespace)));
        Deadline deadline = cluster.scheduler().after(Leases.PATIENCE);
        AtomicBoolean done = new AtomicBoolean();
        while (!done.get()) {
            if (!Async.await(cluster.maps().await(free, deadline))) {
                throw ErrorCode.LOCK_BUSY.error("another change of " + namespace + " is under way; try again later");
            }
            cluster.maps().update(map -> {
                done.set(free.test(map));
                ShardedCollection collection = sharded(map, namespace);
                return done.get()
                        ? map.withCollection(
                                collection.withRanges(collection.ranges().assign(wanted.apply(collection))))
                        : map;
            });
        }
        return Replies.OK;
    }

    private Doc median(ShardedCollection collection, Range range) {
        KeyIndex index = KeyIndex.of(cluster, range.shard(), collection.namespace(), collection.key());
        return index.keyAt(cluster, range, index.count(cluster, range) / 2)
                .filter(key -> !collection.ranges().isBoundary(key))
                .map(key -> bound(collection, key))
                .orElseThrow(() ->
                        ErrorCode.BAD_VALUE.error("the range has too few keys to find a middle; give one with middle"));
    }

    /** The range that a command names by a filter or by its bounds. */
    private static Range named(ShardedCollection collection, Doc body) {
        Ranges ranges = collection.ranges();
        if (body.has("find") == body.has("bounds")) {
            throw ErrorCode.BAD_VALUE.error("name the range with either find or bounds");
        }
        if (body.has("find")) {
            Doc key = Planner.target(collection, body.doc("find"), Definition.SIMPLE_COLLATION, Doc.EMPTY)
                    .exactKey();
            if (key == null) {
                throw ErrorCode.SHARD_KEY_NOT_FOUND.error("find must give the whole shard key " + collection.key());
            }
            return ranges.get(ranges.indexOf(key));
        }
        Range given = bounds(collection, body);
        Range range = ranges.get(ranges.indexOf(given.min()));
        if (BsonOrder.compareKeys(range.min(), given.min()) != 0
                || BsonOrder.compareKeys(range.max(), given.max()) != 0) {
            throw ErrorCode.BAD_VALUE.error("no range of " + collection.namespace() + " has exactly those bounds");
        }
        return range;
    }

    private static Range bounds(ShardedCollection collection, Doc body) {
        List<Doc> pair = body.docs("bounds").stream()
                .map(each -> bound(collection, each))
                .toList();
        if (pair.size() != 2 || BsonOrder.compareKeys(pair.get(0), pair.get(1)) >= 0) {
            throw ErrorCode.BAD_VALUE.error("bounds must be a lower and then a higher key");
        }
        return new Range(pair.get(0), pair.get(1), collection.ranges().ownerOf(pair.get(0)));
    }

    private static Doc bound(ShardedCollection collection, Doc given) {
        DocBuilder typed = new DocBuilder();
        for (Element field : given) {
            // Many drivers send a small hash as an int.
            boolean isHash = field.type() == BsonType.INT32
                    && collection.key().fields().stream().anyMatch(each -> each.hashed() && field.isNamed(each.path()));
            typed.add(field.name(), isHash ? (Object) field.asLong() : field);
        }
        Doc bound = typed.build();
        try {
            collection.key().checkBound(bound);
        } catch (IllegalArgumentException e) {
            throw ErrorCode.BAD_VALUE.error(String.valueOf(e.getMessage()));
        }
        if (!MapFormat.canStore(bound)) {
            throw ErrorCode.BAD_VALUE.error("that key has no exact form in extended JSON, so it cannot be a bound");
        }
        return bound;
    }

    public static ShardedCollection sharded(ShardMap map, Namespace namespace) {
        ShardedCollection collection = map.collection(namespace);
        if (collection == null) {
            throw ErrorCode.NAMESPACE_NOT_SHARDED.error(namespace + " is not sharded");
        }
        return collection;
    }
}
