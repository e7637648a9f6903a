package io.shardgate.routing.stream;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.Doc;
import io.shardgate.routing.fence.Permit;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.shardmap.Shard;
import io.shardgate.shardmap.ShardMap;
import java.util.Collection;
import java.util.HashMap;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.function.Consumer;
import java.util.function.Function;

/** A stream's feeds and the lookouts that it consults for them, kept in line with the map. Its stream's lock guards it. */
final class Feeds {
    private final Cluster cluster;
    private final StreamBudget budget;
    private final Function<String, Lookout> lookouts;
    private final StreamRequest request;
    private final Position start;
    private final StreamMerge merge;
    private final Runnable wake;
    private final Consumer<Doc> fail;
    private final Map<String, ShardFeed> feeds = new TreeMap<>();

    /** A removed shard's lookout stops once the streams that hold it have left. */
    private final Map<String, Lookout> consulted = new HashMap<>();

    private ShardMap map;
    private boolean stopped;

    /**
     * Begins with a feed for each shard of the map.
     *
     * @param wake is run by a lookout that has news
     * @param fail ends the stream, and must call {@link #stop}
     */
    Feeds(
            Cluster cluster,
            StreamBudget budget,
            Function<String, Lookout> lookouts,
            StreamRequest request,
            ShardMap map,
            Position start,
            StreamMerge merge,
            Runnable wake,
            Consumer<Doc> fail) {
        this.cluster = cluster;
        this.budget = budget;
        this.lookouts = lookouts;
        this.request = request;
        this.map = map;
        this.start = start;
        this.merge = merge;
        this.wake = wake;
        this.fail = fail;
        adopt(map);
    }

    ShardMap map() {
        return map;
    }

    Collection<ShardFeed> all() {
        return feeds.values();
    }

    /** Whether the feed is still its shard's, and its cursor right for the map. */
    boolean isCurrent(ShardFeed feed) {
        return !stopped && feed.equals(feeds.get(feed.shard())) && feed.fits(map);
    }

    /** Moves on the feeds that have nothing to read, and gives the sights that can be trusted. */
    Map<String, Sight> consultLookouts() {
        if (stopped) {
            return Map.of();
        }
        Map<String, Sight> sights = new HashMap<>();
        for (ShardFeed feed : feeds.values()) {
            if (feed.canBeNudged() && request.suitsLookouts()) {
                sights.compute(
                        feed.shard(),
                        (shard, none) ->
                                consulted.computeIfAbsent(shard, lookouts).look(request.scope(), wake));
            }
        }
        // As for a reply, the map must be known to be no older than what was seen.
        Permit permit = cluster.permits().tryEnter(request.scope(), true);
        if (permit == null) {
            return Map.of();
        }
        permit.release();
        sights.keySet()
                .removeIf(shard -> !cluster.leases().allows(shard, permit.map().version()));
        Map<String, ShardFeed> looked = Map.copyOf(feeds);
        adopt(permit.map());
        sights.keySet()
                .removeIf(shard -> stopped || !requireNonNull(looked.get(shard)).equals(feeds.get(shard)));
        sights.forEach((shard, sight) -> {
            ShardFeed feed = requireNonNull(feeds.get(shard));
            if (feed.hasPassed(sight) && feed.skipTo(sight.through())) {
                merge.promise(new Position(sight.through(), shard, null));
            }
        });
        return sights;
    }

    /** Asks the feed's lookout to wake the stream once it has got further than that. */
    void wakePast(ShardFeed feed, Sight sight) {
        requireNonNull(consulted.get(feed.shard())).wakePast(sight, wake);
    }

    void leaveLookouts() {
        consulted.values().forEach(lookout -> lookout.leave(request.scope(), wake));
    }

    /** Has a shard read again from that place, or fails if the events there are lost. */
    void rewind(Position from) {
        if (map.departures().hasLost(from.shard(), from.time())) {
            fail.accept(StreamRequest.historyLost(from.shard()));
        } else {
            requireNonNull(feeds.get(from.shard())).rewind(from);
        }
    }

    /** A removed shard's errors must not end the stream, so this comes before any reply is looked at. */
    void followRemovals() {
        ShardMap current = cluster.maps().current();
        if (current.version() > map.version() && !map.shards().stream().allMatch(current::stillHas)) {
            adopt(current);
        }
    }

    /** Lets go of the shards that the newer map lacks, or fails if the stream has yet to read events that are lost. */
    private void dropRemoved(ShardMap newer) {
        for (String shard : newer.departures().lostSince(map.departures())) {
            ShardFeed feed = feeds.get(shard);
            if (newer.departures().hasLost(shard, feed == null ? start.time() : feed.reached())) {
                fail.accept(StreamRequest.historyLost(shard));
                return;
            }
        }
        for (Shard shard : map.shards()) {
            if (!newer.stillHas(shard)) {
                requireNonNull(feeds.remove(shard.name())).drop();
                budget.addFeeds(-1);
                merge.retire(shard.name());
                Optional.ofNullable(consulted.remove(shard.name()))
                        .ifPresent(lookout -> lookout.leave(request.scope(), wake));
            }
        }
    }

    /** Takes the map if it is newer, and keeps one feed for each of its shards. */
    void adopt(ShardMap current) {
        if (!stopped && current.version() > map.version()) {
            dropRemoved(current);
            map = current;
        }
        if (stopped) {
            return;
        }
        for (Shard shard : map.shards()) {
            if (!feeds.containsKey(shard.name())) {
                Position from = start.on(shard);
                feeds.put(
                        shard.name(), new ShardFeed(from, Dialect.of(shard.kind()), request, cluster.shards(), budget));
                budget.addFeeds(1);
                merge.add(from);
            }
        }
    }

    /** Lets go of every cursor, and follows the map no further. */
    void stop() {
        if (!stopped) {
            stopped = true;
            budget.addFeeds(-feeds.size());
        }
        feeds.values().forEach(ShardFeed::drop);
    }
}
