package io.shardgate.proxy.consul;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Ranges;
import io.shardgate.shardmap.Shard;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.Base64;
import java.util.List;
import java.util.Random;

/** Maps to store. */
final class Maps {
    private Maps() {}

    static ShardMap small(String id) {
        return ShardMap.empty(id)
                .withShard(new Shard("a", "mongodb://a.example", 0))
                .withShard(new Shard("b", "mongodb://b.example", 0))
                .withHome("café", "a")
                .next();
    }

    static ShardMap withRanges(ShardMap map, int count) {
        KeyPattern key = KeyPattern.parse(Doc.of("user", "hashed"));
        Ranges ranges = Ranges.spread(key, List.of("a", "b"), count);
        return map.withCollection(
                new ShardedCollection(new Namespace("café", "orders"), key, false, Doc.EMPTY, false, 1, ranges));
    }

    /** The map with a name that does not compress, which is a quick way to need three pieces in Consul. */
    static ShardMap inThreePieces(ShardMap map) {
        byte[] noise = new byte[600_000];
        new Random(map.version()).nextBytes(noise);
        return map.withHome(Base64.getEncoder().encodeToString(noise), "a");
    }

    /** Stores a small map, at version 2, where there is none. */
    static ShardMap seed(MapStore store) {
        ShardMap map = small("sample");
        assertThat(store.replace(null, map)).isTrue();
        return map;
    }
}
