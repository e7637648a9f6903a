package io.shardgate.proxy.metrics;

import static org.assertj.core.api.Assertions.assertThat;

import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.simple.SimpleMeterRegistry;
import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Ranges;
import io.shardgate.shardmap.Shard;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class CollectionMetersTest {
    @Test
    void amongTenThousandCollectionsThoseInUseGetTheSeries() {
        KeyPattern key = KeyPattern.parse(Doc.parse("{k: 1}"));
        ShardMap map = new ShardMap(
                "id",
                1,
                List.of(new Shard("a", "mongodb://a", 0)),
                Map.of("db", "a"),
                IntStream.range(0, 10_000)
                        .mapToObj(i -> new Namespace("db", "c" + i))
                        .collect(Collectors.toMap(
                                name -> name,
                                name -> new ShardedCollection(
                                        name, key, false, Doc.EMPTY, false, 0, Ranges.whole(key, "a")))),
                List.of(),
                List.of(),
                Set.of());
        MeterRegistry registry = new SimpleMeterRegistry();
        CollectionMeters meters = new CollectionMeters(registry);
        meters.follow(map);

        for (int i = 9_999; i >= 0; i--) {
            Command find = Command.of("db", Doc.of("find", "c" + i));
            meters.count(find.namespace(), new Served(find, "", Replies.OK, true, List.of("a"), 1, 1));
        }

        assertThat(registry.find("shardgate.collection.errors").meters()).hasSize(101);
        assertThat(registry.get("shardgate.collection.shard.requests")
                        .tags("collection", "db.c9999", "shard", "a")
                        .functionCounter()
                        .count())
                .isOne();
        assertThat(registry.get("shardgate.collection.requests")
                        .tags("collection", "other", "routing", "targeted")
                        .functionCounter()
                        .count())
                .isEqualTo(9_900);
    }
}
