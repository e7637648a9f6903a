package io.shardgate.proxy;

import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoIterable;
import io.shardgate.bson.Doc;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.Ranges;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Function;
import org.bson.BsonDocument;

/** One collection twice: sharded behind the router, and whole on the oracle. */
public final class Twin {
    /** Its home is shard0. */
    public static final String DATABASE = "twins";

    private final String name = TestCluster.uniqueName("c");
    private final KeyPattern key;

    /**
     * Shards an empty collection. With split points, the range from the first goes to shard1, from the second to
     * shard2, from the third to shard0, and so on.
     */
    public Twin(String keyPattern, String... splitPoints) {
        TestRouter router = TestCluster.router();
        this.key = KeyPattern.parse(Doc.parse(keyPattern));
        router.admin("{enableSharding: '%s', primaryShard: 'shard0'}", DATABASE);
        router.admin("{shardCollection: '%s', key: %s}", namespace(), keyPattern);
        for (int i = 0; i < splitPoints.length; i++) {
            router.admin("{moveRange: '%s', min: %s, toShard: 'shard%s'}", namespace(), splitPoints[i], (i + 1) % 3);
        }
    }

    /** Sharded by {@code k}: below 10 and null on shard0, from 10 on shard1, from 20 and all other types on shard2. */
    public static Twin ranged() {
        return new Twin("{k: 1}", "{k: 10}", "{k: 20}");
    }

    public String name() {
        return name;
    }

    public String namespace() {
        return DATABASE + "." + name;
    }

    public MongoCollection<BsonDocument> on(MongoClient client) {
        return client.getDatabase(DATABASE).getCollection(name, BsonDocument.class);
    }

    public MongoCollection<BsonDocument> sharded() {
        return on(TestCluster.router().client());
    }

    public MongoCollection<BsonDocument> oracle() {
        return on(TestCluster.oracle());
    }

    public Twin insert(List<BsonDocument> documents) {
        sharded().insertMany(documents);
        oracle().insertMany(documents);
        return this;
    }

    /** Does the same on both, which must give equal results. */
    public void same(Function<MongoCollection<BsonDocument>, ?> action) {
        compare(action);
    }

    public long sameCount(Function<MongoCollection<BsonDocument>, Long> action) {
        return compare(action);
    }

    public <T> List<T> sameList(Function<MongoCollection<BsonDocument>, MongoIterable<T>> action) {
        return compare(each -> action.apply(each).into(new ArrayList<>()));
    }

    public BsonDocument sameDocument(Function<MongoCollection<BsonDocument>, BsonDocument> action) {
        return compare(action);
    }

    private <T> T compare(Function<MongoCollection<BsonDocument>, T> action) {
        T expected = action.apply(oracle());
        T actual = action.apply(sharded());
        assertThat(actual).isEqualTo(expected);
        return actual;
    }

    /** The documents that one shard holds, read from the shard itself, by id. */
    public List<BsonDocument> storedOn(String shard) {
        return byId(on(TestCluster.shard(shard)));
    }

    /** Both hold the same documents, and each is on the shard that owns its key. */
    public void assertConsistent() {
        same(Twin::byId);
        assertPlaced();
    }

    public void assertPlaced() {
        List<BsonDocument> chunks = TestCluster.router()
                .operator()
                .getDatabase("config")
                .getCollection("chunks", BsonDocument.class)
                .find(Json.doc("{ns: '%s'}", namespace()))
                .into(new ArrayList<>());
        Ranges ranges = new Ranges(
                key,
                chunks.stream().map(chunk -> Doc.from(chunk.getDocument("min"))).toList(),
                chunks.stream()
                        .map(chunk -> chunk.getString("shard").getValue())
                        .toList());
        for (String shard : TestCluster.SHARDS) {
            assertThat(storedOn(shard))
                    .allSatisfy(document -> assertThat(ranges.ownerOf(key.keyOf(Doc.from(document))))
                            .isEqualTo(shard));
        }
    }

    private static List<BsonDocument> byId(MongoCollection<BsonDocument> collection) {
        return collection.find().sort(Json.doc("{_id: 1}")).into(new ArrayList<>());
    }
}
