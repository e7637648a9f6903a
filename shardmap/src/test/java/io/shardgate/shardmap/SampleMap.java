package io.shardgate.shardmap;

import io.shardgate.bson.Doc;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;

/** The map that map-format-1.json holds. It uses every field of that format. */
final class SampleMap {
    static final Namespace FILMS = new Namespace("cinema", "films.été");

    private SampleMap() {}

    static ShardMap build() {
        KeyPattern genre = KeyPattern.parse(Doc.of("about.genre", 1));
        KeyPattern user = KeyPattern.parse(Doc.of("user", "hashed", "day", 1));
        Ranges genres = Ranges.whole(genre, "east")
                .splitAt(Doc.of("about.genre", 2.5))
                .assign(new Range(Doc.of("about.genre", "Drama"), genre.max(), "west"));
        List<ShardedCollection> collections = List.of(
                new ShardedCollection(FILMS, genre, true, Doc.of("locale", "fr"), true, time(300), genres),
                new ShardedCollection(
                        new Namespace("shop", "orders"),
                        user,
                        false,
                        Doc.EMPTY,
                        false,
                        time(400),
                        Ranges.spread(user, List.of("east", "west"), 2)));
        return new ShardMap(
                "sample",
                7,
                List.of(
                        new Shard("west", "mongodb://west.example:27017/?replicaSet=west", time(100)),
                        new Shard("east", "mongodb://east.example:27017/?replicaSet=east", time(200))),
                Map.of("cinema", "east", "shop", "west"),
                collections.stream().collect(Collectors.toMap(ShardedCollection::namespace, each -> each)),
                List.of(new KeyPeriod(new Namespace("shop", "carts"), user, time(210), time(220))),
                List.of(
                        new Change("c1", Change.Kind.ADD_SHARD, Scope.CLUSTER, "r1"),
                        new Change("c2", Change.Kind.CREATE_DATABASE, Scope.ofDatabase("new"), "r1"),
                        new Change("c3", Change.Kind.SHARD_COLLECTION, new Scope("shop", "items"), "r1"),
                        new Change("c4", Change.Kind.CHANGE_RANGES, Scope.of(FILMS), "r2"),
                        new Change("c5", Change.Kind.DROP_COLLECTION, new Scope("shop", "orders"), "r2"),
                        new Change("c6", Change.Kind.DROP_DATABASE, Scope.ofDatabase("old"), "r2")),
                Set.of());
    }

    /** The map that map-format-2.json holds. */
    static ShardMap buildSecond() {
        Doc rename = Doc.of("from", "bills", "to", "invoices");
        return build().withViews(Set.of(new Namespace("cinema", "dramas.été"), new Namespace("shop", "totals")))
                .withChange(new Change("c7", Change.Kind.CHANGE_VIEWS, Scope.ofDatabase("cinema"), "r1"))
                .withChange(new Change("c8", Change.Kind.RENAME_COLLECTION, Scope.ofDatabase("shop"), "r2", rename));
    }

    static long time(long seconds) {
        return seconds << 32 | 1;
    }
}
