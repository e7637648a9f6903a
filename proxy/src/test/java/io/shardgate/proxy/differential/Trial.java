package io.shardgate.proxy.differential;

import io.shardgate.proxy.Json;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import io.shardgate.proxy.wire.Answers;
import java.util.List;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.bson.BsonDocument;

/**
 * One seed, and the key and default collation that it is tried on. {@code -Ddifferential.seeds=N} runs N of them, from
 * {@code -Ddifferential.first}.
 */
public record Trial(long seed) {
    private record Layout(String key, List<String> splitPoints) {}

    /** The split points part values that a collation takes for equal. */
    private static final List<Layout> LAYOUTS = List.of(
            new Layout("{a: 1}", List.of("{a: 1}", "{a: 'B'}", "{a: 'ab'}", "{a: {x: 'a'}}")),
            new Layout("{a: 'hashed'}", List.of()),
            new Layout(
                    "{a: 1, 'b.x': 1}", List.of("{a: null, 'b.x': 1}", "{a: 1, 'b.x': 'a'}", "{a: 'a', 'b.x': null}")),
            new Layout(
                    "{'b.x': 1, a: 'hashed'}",
                    List.of("{'b.x': null, a: NumberLong(0)}", "{'b.x': 'a', a: NumberLong(0)}")),
            new Layout("{_id: 1}", List.of("{_id: 5}", "{_id: 30}")));

    /** As many as there are kinds of key, unless more are asked for. */
    public static Stream<Trial> all() {
        long first = Long.getLong("differential.first", 0);
        return LongStream.range(first, first + Long.getLong("differential.seeds", LAYOUTS.size()))
                .mapToObj(Trial::new);
    }

    private Layout layout() {
        return LAYOUTS.get(Math.floorMod(seed, LAYOUTS.size()));
    }

    public Data data(Cases cases) {
        return new Data(cases, seed % 6 != 0);
    }

    /** A projection of the key's fields. */
    public BsonDocument keyFields() {
        return Json.doc(layout().key().replace("'hashed'", "1"));
    }

    /** The collection's default. With {@code _id} for a key it must be the simple one. */
    String collation() {
        return seed % 2 == 1 && !layout().key().contains("_id") ? "{locale: 'en', strength: 2}" : "{locale: 'simple'}";
    }

    /** An empty collection. The oracle has the key's index too, as some of mongod's answers depend on its plan. */
    public Twin create() {
        String key = layout().key();
        Twin twin = new Twin(key);
        TestRouter router = TestCluster.router();
        twin.sharded().drop();
        for (var address : List.of(router.address(), TestCluster.oracleAddress())) {
            try (WireClient wire = new WireClient(address)) {
                Answers.ok(wire.run(Twin.DATABASE, "{create: '%s', collation: %s}", twin.name(), collation()));
            }
        }
        String simple = "collation: {locale: 'simple'}";
        router.admin("{shardCollection: '%s', key: %s, %s}", twin.namespace(), key, simple);
        if (!key.contains("_id")) {
            TestCluster.oracle()
                    .getDatabase(Twin.DATABASE)
                    .runCommand(Json.doc(
                            "{createIndexes: '%s', indexes: [{key: %s, name: 'key', %s}]}", twin.name(), key, simple));
        }
        List<String> points = layout().splitPoints();
        for (int i = 0; i < points.size(); i++) {
            router.admin(
                    "{moveRange: '%s', min: %s, toShard: 'shard%s'}", twin.namespace(), points.get(i), (i + 1) % 3);
        }
        return twin;
    }

    @Override
    public String toString() {
        return "seed %d, key %s, default collation %s".formatted(seed, layout().key(), collation());
    }
}
