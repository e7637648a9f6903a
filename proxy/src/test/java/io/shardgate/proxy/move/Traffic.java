package io.shardgate.proxy.move;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoCollection;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;
import org.bson.BsonDocument;
import org.bson.BsonInt32;

/**
 * One client's writes, and what they must lead to. Its documents are every other one, from its own number on. Each
 * update adds one to {@code v}.
 */
final class Traffic {
    static final int DOCUMENTS = 30_000;

    /** Documents with lower ids may be deleted or change their keys. The others, up to {@link #DOCUMENTS}, stay. */
    static final int FIRST_STEADY = 600;

    static final int KEYS = 3000;

    private final int number;
    private final MongoClient client;
    private final MongoCollection<BsonDocument> collection;
    private final Random random;
    private final Map<Integer, BsonDocument> expected = new HashMap<>();
    private final List<Integer> restless = new ArrayList<>();
    private final AtomicInteger rounds = new AtomicInteger();
    private int nextId;

    Traffic(int number, MongoClient client, MongoCollection<BsonDocument> collection) {
        this.number = number;
        this.client = client;
        this.collection = collection;
        this.random = new Random(number);
        this.nextId = DOCUMENTS + number;
        for (int id = number; id < DOCUMENTS; id += 2) {
            expected.put(id, initial(id));
            if (id < FIRST_STEADY) {
                restless.add(id);
            }
        }
    }

    static BsonDocument initial(int id) {
        return document(id, id * 7 % KEYS);
    }

    private static BsonDocument document(int id, int key) {
        return new BsonDocument("_id", new BsonInt32(id))
                .append("k", new BsonInt32(key))
                .append("v", new BsonInt32(0));
    }

    Map<Integer, BsonDocument> expected() {
        return expected;
    }

    int rounds() {
        return rounds.get();
    }

    /** One write of each kind. */
    void round() {
        BsonDocument increment = doc("{$inc: {v: 1}}");
        int id = steady();
        assertThat(collection.updateOne(byKey(id), increment).getModifiedCount())
                .isOne();
        count(id);

        id = steady();
        assertThat(collection.findOneAndUpdate(doc("{_id: %s}", id), increment)).isEqualTo(expected.get(id));
        count(id);

        List<Integer> several =
                Stream.generate(this::steady).distinct().limit(8).toList();
        assertThat(collection
                        .updateMany(doc("{_id: {$in: %s}}", several), increment)
                        .getModifiedCount())
                .isEqualTo(several.size());
        several.forEach(this::count);

        List<BsonDocument> added = List.of(document(nextId, anyKey()), document(nextId + 2, anyKey()));
        collection.insertMany(added);
        for (BsonDocument document : added) {
            expected.put(nextId, document);
            restless.add(nextId);
            nextId += 2;
        }

        id = restless.remove(random.nextInt(restless.size()));
        assertThat(collection
                        .deleteOne(random.nextBoolean() ? byKey(id) : doc("{_id: %s}", id))
                        .getDeletedCount())
                .isOne();
        expected.remove(id);

        id = restless.get(random.nextInt(restless.size()));
        int key = anyKey();
        assertThat(collection.updateOne(byKey(id), changeOfKey(key)).getModifiedCount())
                .isOne();
        count(id).put("k", new BsonInt32(key));

        transaction(increment);
        rounds.incrementAndGet();
    }

    private void transaction(BsonDocument increment) {
        int steady = steady();
        int moved = restless.get(random.nextInt(restless.size()));
        int key = anyKey();
        try (ClientSession session = client.startSession()) {
            // It starts over at a transient error, and at no other.
            session.withTransaction(() -> {
                assertThat(collection
                                .updateOne(session, byKey(steady), increment)
                                .getModifiedCount())
                        .isOne();
                assertThat(collection
                                .updateOne(session, byKey(moved), changeOfKey(key))
                                .getModifiedCount())
                        .isOne();
                return true;
            });
        }
        count(steady);
        count(moved).put("k", new BsonInt32(key));
    }

    private static BsonDocument changeOfKey(int key) {
        return doc("{$set: {k: %s}, $inc: {v: 1}}", key);
    }

    /** From the moving half, the half that stays, or one of the two short ranges on the other shards. */
    private int anyKey() {
        return random.nextInt(3) == 0 ? -1 - random.nextInt(200) : random.nextInt(KEYS);
    }

    private int steady() {
        return FIRST_STEADY + 2 * random.nextInt((DOCUMENTS - FIRST_STEADY) / 2) + number;
    }

    private BsonDocument byKey(int id) {
        return new BsonDocument("_id", new BsonInt32(id))
                .append("k", expected.get(id).get("k"));
    }

    private BsonDocument count(int id) {
        BsonDocument document = expected.get(id);
        return document.append("v", new BsonInt32(document.getInt32("v").getValue() + 1));
    }
}
