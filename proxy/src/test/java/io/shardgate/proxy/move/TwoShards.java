package io.shardgate.proxy.move;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.MapLocation;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.WireClient;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.Mongod;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.proxy.dev.ReplicaSet;
import io.shardgate.routing.shard.Shards;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Range;
import io.shardgate.shardmap.Scope;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.UnaryOperator;
import java.util.stream.IntStream;
import org.awaitility.core.ConditionFactory;
import org.bson.BsonDocument;
import org.bson.BsonInt32;

/** A cluster for tests that harm routers and shards, with one router that they leave alone. */
final class TwoShards implements AutoCloseable {
    static final String DATABASE = "moves";
    static final String DONOR = "shard0";
    static final String RECIPIENT = "shard1";

    /** The keys from this one on are the range that moves. */
    static final int MIDDLE = 100;

    private final DevCluster sets;
    private final ReplicaSet recipient;
    private final TestRouter router;
    private final MapStore store;
    private final Map<String, MongoClient> direct = new HashMap<>();
    private final AtomicInteger names = new AtomicInteger();

    TwoShards() {
        this(1);
    }

    TwoShards(int recipientMembers, String... mongodArguments) {
        Path mongod = MongodBinary.find(System.err::println);
        sets = DevCluster.start(mongod, null, recipientMembers == 1 ? 2 : 1, mongodArguments);
        recipient = recipientMembers == 1
                ? sets.replicaSets().get(1)
                : ReplicaSet.start(
                        mongod, RECIPIENT, sets.directory().resolve(RECIPIENT), recipientMembers, mongodArguments);
        Map<String, String> shards = sets.shards();
        shards.put(RECIPIENT, recipient.uri());
        router = new TestRouter(sets.map(), shards);
        store = new MapLocation(sets.map()).open();
        shards.forEach((name, uri) -> direct.put(name, MongoClients.create(uri)));
        router.admin("{enableSharding: '%s', primaryShard: '%s'}", DATABASE, DONOR);
    }

    static ConditionFactory eventually() {
        return await().atMost(Duration.ofMinutes(2)).pollInterval(Duration.ofMillis(20));
    }

    TestRouter router() {
        return router;
    }

    TestRouter anotherRouter(UnaryOperator<Shards> interposer) {
        return new TestRouter(sets.map(), Map.of(), interposer);
    }

    MapStore store() {
        return store;
    }

    MongoClient direct(String shard) {
        return direct.get(shard);
    }

    Mongod primary(String shard) {
        ReplicaSet set = shard.equals(DONOR) ? sets.replicaSets().get(0) : recipient;
        return set.members().size() == 1 ? set.members().get(0) : set.primary();
    }

    /** A new collection that is all on the donor, with ids and keys from 0 on. */
    Data collection(String key, int count) {
        Data data = new Data("c" + names.incrementAndGet(), key);
        router.admin("{shardCollection: '%s', key: {%s: 1}}", data.namespace(), key);
        data.insert(IntStream.range(0, count)
                .mapToObj(i -> doc("{_id: %s, k: %s, v: 0}", i, i))
                .toList());
        return data;
    }

    /** A sharded collection, and what it should hold. */
    final class Data {
        private final String name;
        private final String key;
        private final Map<Integer, BsonDocument> expected = new TreeMap<>();

        private Data(String name, String key) {
            this.name = name;
            this.key = key;
        }

        String name() {
            return name;
        }

        Namespace namespace() {
            return new Namespace(DATABASE, name);
        }

        MongoCollection<BsonDocument> on(MongoClient client) {
            return client.getDatabase(DATABASE).getCollection(name, BsonDocument.class);
        }

        List<BsonDocument> storedOn(String shard) {
            return on(direct(shard)).find().sort(doc("{_id: 1}")).into(new ArrayList<>());
        }

        void insert(List<BsonDocument> documents) {
            on(router.client()).insertMany(documents);
            documents.forEach(this::expect);
        }

        void expect(BsonDocument document) {
            expected.put(document.getInt32("_id").getValue(), document);
        }

        /** Sets a field, which may be the key. */
        void set(int id, String field, int value) {
            BsonDocument document = expected.get(id);
            assertThat(on(router.client())
                            .updateOne(filterFor(document), doc("{$set: {%s: %s}}", field, value))
                            .getMatchedCount())
                    .isOne();
            document.put(field, new BsonInt32(value));
        }

        void delete(int id) {
            assertThat(on(router.client())
                            .deleteOne(filterFor(expected.remove(id)))
                            .getDeletedCount())
                    .isOne();
        }

        private BsonDocument filterFor(BsonDocument document) {
            return new BsonDocument("_id", document.get("_id")).append("k", document.get("k"));
        }

        /** Starts to move the upper range, with further fields of the command, and gives its reply. */
        CompletableFuture<BsonDocument> startMove(TestRouter via, String to, String fields) {
            return Background.start(() -> {
                try (WireClient client = new WireClient(via.address())) {
                    return client.run(
                            "admin",
                            "{moveRange: '%s', min: {%s: %s}, toShard: '%s', %s}",
                            namespace(),
                            key,
                            MIDDLE,
                            to,
                            fields);
                }
            });
        }

        void moveTo(String shard) {
            BsonDocument reply = startMove(router, shard, "waitForDelete: true").join();
            assertThat(reply.getNumber("ok").intValue()).as("%s", reply).isOne();
        }

        Range upperRange(String shard) {
            return new Range(Doc.of(key, MIDDLE), Doc.of(key, Element.MAX_KEY), shard);
        }

        String owner() {
            return store.load().collection(namespace()).ranges().ownerOf(Doc.of(key, MIDDLE));
        }

        List<Move> unfinished() {
            return store.load().moves().of(namespace()).unfinished();
        }

        void awaitRest() {
            eventually()
                    .until(
                            store::load,
                            map -> map.moves().of(namespace()).unfinished().isEmpty()
                                    && map.changes().stream()
                                            .noneMatch(change -> change.scope().overlaps(Scope.of(namespace()))));
        }

        /** Once all is quiet, that shard owns the upper range, and each holds exactly its own documents. */
        void assertRestsOn(String owner) {
            awaitRest();
            assertThat(owner()).isEqualTo(owner);
            for (String shard : List.of(DONOR, RECIPIENT)) {
                assertThat(storedOn(shard))
                        .as("%s on %s", name, shard)
                        .isEqualTo(expected.values().stream()
                                .filter(document ->
                                        shard.equals(document.getInt32(key).getValue() < MIDDLE ? DONOR : owner))
                                .toList());
            }
            assertThat(on(router.client()).find().sort(doc("{_id: 1}")).into(new ArrayList<>()))
                    .isEqualTo(List.copyOf(expected.values()));
        }
    }

    @Override
    public void close() {
        direct.values().forEach(MongoClient::close);
        router.close();
        store.close();
        if (!sets.replicaSets().contains(recipient)) {
            recipient.close();
        }
        sets.close();
    }
}
