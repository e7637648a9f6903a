package io.shardgate.shardmap;

import java.time.Duration;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Consumer;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * One version of the map. The {@code with} methods keep the version; {@link #next} raises it for publishing.
 *
 * @param id names this map for life; each shard records it
 * @param shards in the order they were added
 * @param homes each database's home shard, which holds its unsharded collections
 * @param formerKeys the keys of sharded collections that were dropped or renamed
 * @param views names that may be views which read a sharded collection. It may hold too many but never too few: any view
 *     that reads a sharded collection or a listed name is listed.
 * @param guards the copies that may be guarded; again never too few
 */
public record ShardMap(
        String id,
        long version,
        List<Shard> shards,
        Map<String, String> homes,
        Map<Namespace, ShardedCollection> collections,
        List<KeyPeriod> formerKeys,
        List<Change> changes,
        Set<Namespace> views,
        Set<Guard> guards,
        Moves moves,
        Balancing balancing,
        Departures departures) {
    /** A shard's copy of a collection, on which a validator of the router's turns late writes away. */
    public record Guard(Namespace namespace, String shard) {}

    /** How long a dropped collection's key is remembered. It is meant to exceed any oplog's reach. */
    private static final long FORMER_KEY_SECONDS = Duration.ofDays(90).toSeconds();

    public ShardMap {
        shards = List.copyOf(shards);
        homes = Map.copyOf(homes);
        collections = Map.copyOf(collections);
        formerKeys = List.copyOf(formerKeys);
        changes = List.copyOf(changes);
        views = Set.copyOf(views);
        guards = Set.copyOf(guards);
        Set<String> names = shards.stream().map(Shard::name).collect(Collectors.toSet());
        if (names.size() != shards.size() || !names.stream().allMatch(Shard::isValidName)) {
            throw new IllegalArgumentException("a shard's name is invalid or repeated");
        }
        if (!names.containsAll(homes.values())) {
            throw new IllegalArgumentException("a database's home is not a shard");
        }
        if (!guards.stream().allMatch(guard -> names.contains(guard.shard()))) {
            throw new IllegalArgumentException("a guard names an unknown shard");
        }
        for (Move move : moves.unfinished()) {
            if (!collections.containsKey(move.namespace())
                    || !names.containsAll(List.of(move.donor(), move.recipient()))) {
                throw new IllegalArgumentException("a move names an unknown collection or shard");
            }
        }
        for (ShardedCollection collection : collections.values()) {
            if (!homes.containsKey(collection.namespace().database())
                    || !names.containsAll(collection.ranges().shards())) {
                throw new IllegalArgumentException(collection.namespace() + " names an unknown database or shard");
            }
        }
    }

    /** A map without guards or moves. */
    public ShardMap(
            String id,
            long version,
            List<Shard> shards,
            Map<String, String> homes,
            Map<Namespace, ShardedCollection> collections,
            List<KeyPeriod> formerKeys,
            List<Change> changes,
            Set<Namespace> views) {
        this(
                id,
                version,
                shards,
                homes,
                collections,
                formerKeys,
                changes,
                views,
                Set.of(),
                Moves.NONE,
                Balancing.DEFAULT,
                Departures.NONE);
    }

    public static ShardMap empty(String id) {
        return new ShardMap(id, 1, List.of(), Map.of(), Map.of(), List.of(), List.of(), Set.of());
    }

    public List<String> shardNames() {
        return shards.stream().map(Shard::name).toList();
    }

    public @Nullable Shard shard(String name) {
        return shards.stream()
                .filter(shard -> shard.name().equals(name))
                .findFirst()
                .orElse(null);
    }

    public @Nullable String homeOf(String database) {
        return homes.get(database);
    }

    /** Null for a collection that is not sharded. */
    public @Nullable ShardedCollection collection(Namespace namespace) {
        return collections.get(namespace);
    }

    /** The sharded collections in a scope, by name. */
    public List<ShardedCollection> collectionsIn(Scope scope) {
        return collections.values().stream()
                .filter(collection -> scope.overlaps(Scope.of(collection.namespace())))
                .sorted(Comparator.comparing(
                        collection -> collection.namespace().toString()))
                .toList();
    }

    /** The keys that change events in a scope carry or once carried. */
    public List<KeyPeriod> keyPeriods(Scope scope) {
        return Stream.concat(
                        formerKeys.stream().filter(period -> scope.overlaps(Scope.of(period.namespace()))),
                        periodsOf(collectionsIn(scope), KeyPeriod.OPEN))
                .toList();
    }

    private static Stream<KeyPeriod> periodsOf(List<ShardedCollection> collections, long until) {
        return collections.stream()
                .filter(ShardedCollection::fullDocumentKey)
                .map(each -> new KeyPeriod(each.namespace(), each.key(), each.shardedAt(), until));
    }

    public ShardMap next() {
        return edit(draft -> draft.version = version + 1);
    }

    public ShardMap withShard(Shard shard) {
        List<Shard> all = Stream.concat(shards.stream(), Stream.of(shard)).toList();
        return edit(draft -> draft.shards = all);
    }

    /** The map without a shard that holds nothing, and without the guards on it. */
    public ShardMap withoutShard(String name) {
        List<Shard> rest =
                shards.stream().filter(shard -> !shard.name().equals(name)).toList();
        Set<Guard> kept =
                guards.stream().filter(guard -> !guard.shard().equals(name)).collect(Collectors.toSet());
        return edit(draft -> {
            draft.shards = rest;
            draft.guards = kept;
        });
    }

    /** Whether the map has that very shard, and not just a later one of its name. */
    public boolean stillHas(Shard earlier) {
        Shard present = shard(earlier.name());
        return present != null && present.addedAt() == earlier.addedAt();
    }

    /** Whether a shard of that name was removed, and none has been added since. */
    public boolean hasRemoved(String name) {
        return departures.lostBefore().containsKey(name) && shard(name) == null;
    }

    /** The map without an empty database's home. */
    public ShardMap withoutDatabase(String database) {
        Map<String, String> rest = new HashMap<>(homes);
        rest.remove(database);
        return edit(draft -> draft.homes = rest).withoutViews(database);
    }

    /** The map with another address for a shard. */
    public ShardMap withAddress(String name, String uri) {
        List<Shard> all = shards.stream()
                .map(shard -> shard.name().equals(name) ? new Shard(name, uri, shard.addedAt(), shard.kind()) : shard)
                .toList();
        return edit(draft -> draft.shards = all);
    }

    public List<Guard> guardsIn(Scope scope) {
        return guards.stream()
                .filter(guard -> scope.overlaps(Scope.of(guard.namespace())))
                .toList();
    }

    public ShardMap withGuard(Guard guard, boolean listed) {
        Set<Guard> all = Stream.concat(
                        guards.stream().filter(other -> !other.equals(guard)),
                        listed ? Stream.of(guard) : Stream.empty())
                .collect(Collectors.toSet());
        return edit(draft -> draft.guards = all);
    }

    public ShardMap withMoves(Moves all) {
        return edit(draft -> draft.moves = all);
    }

    public ShardMap withBalancing(Balancing settings) {
        return edit(draft -> draft.balancing = settings);
    }

    public ShardMap withDepartures(Departures all) {
        return edit(draft -> draft.departures = all);
    }

    public ShardMap withHome(String database, String shard) {
        Map<String, String> all = new HashMap<>(homes);
        all.put(database, shard);
        return edit(draft -> draft.homes = all);
    }

    public ShardMap withCollection(ShardedCollection collection) {
        Map<Namespace, ShardedCollection> all = new HashMap<>(collections);
        all.put(collection.namespace(), collection);
        return edit(draft -> draft.collections = all);
    }

    /** The map after the scope's collections were dropped at a cluster time. Homes stay. */
    public ShardMap withoutCollections(Scope scope, long time) {
        List<ShardedCollection> dropped = collectionsIn(scope);
        Map<Namespace, ShardedCollection> rest = new HashMap<>(collections);
        dropped.forEach(collection -> rest.remove(collection.namespace()));
        List<KeyPeriod> former = Stream.concat(formerKeys.stream(), periodsOf(dropped, time))
                .filter(period -> (time >>> 32) - (period.until() >>> 32) < FORMER_KEY_SECONDS)
                .toList();
        return edit(draft -> {
            draft.collections = rest;
            draft.formerKeys = former;
            draft.moves = moves.endedIn(scope, time);
            draft.balancing = balancing.withoutRulesIn(scope);
        });
    }

    public Set<Namespace> viewsIn(String database) {
        return views.stream().filter(view -> view.database().equals(database)).collect(Collectors.toSet());
    }

    public ShardMap withViews(Set<Namespace> added) {
        Set<Namespace> all = Stream.concat(views.stream(), added.stream()).collect(Collectors.toSet());
        return edit(draft -> draft.views = all);
    }

    public ShardMap withoutViews(String database) {
        Set<Namespace> rest =
                views.stream().filter(view -> !view.database().equals(database)).collect(Collectors.toSet());
        return edit(draft -> draft.views = rest);
    }

    /** Adds the change, in place of any with its id. */
    public ShardMap withChange(Change change) {
        List<Change> all = Stream.concat(withoutChange(change.id()).changes.stream(), Stream.of(change))
                .toList();
        return edit(draft -> draft.changes = all);
    }

    public ShardMap withoutChange(String changeId) {
        List<Change> rest =
                changes.stream().filter(change -> !change.id().equals(changeId)).toList();
        return edit(draft -> draft.changes = rest);
    }

    private ShardMap edit(Consumer<Draft> change) {
        Draft draft = new Draft();
        change.accept(draft);
        return draft.toMap();
    }

    /** This map's parts, for changing several before any is checked. */
    private final class Draft {
        long version = ShardMap.this.version;
        List<Shard> shards = ShardMap.this.shards;
        Map<String, String> homes = ShardMap.this.homes;
        Map<Namespace, ShardedCollection> collections = ShardMap.this.collections;
        List<KeyPeriod> formerKeys = ShardMap.this.formerKeys;
        List<Change> changes = ShardMap.this.changes;
        Set<Namespace> views = ShardMap.this.views;
        Set<Guard> guards = ShardMap.this.guards;
        Moves moves = ShardMap.this.moves;
        Balancing balancing = ShardMap.this.balancing;
        Departures departures = ShardMap.this.departures;

        ShardMap toMap() {
            return new ShardMap(
                    id,
                    version,
                    shards,
                    homes,
                    collections,
                    formerKeys,
                    changes,
                    views,
                    guards,
                    moves,
                    balancing,
                    departures);
        }
    }
}
