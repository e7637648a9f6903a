package io.shardgate.proxy.balance;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.MongoCollection;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.function.BooleanSupplier;
import org.bson.BsonDocument;
import org.bson.BsonInt32;

/** Changes the documents with even or with odd ids. Their number, their sizes and the set of their keys stay the same. */
final class Churn {
    private final MongoCollection<BsonDocument> collection;
    private final Random random;
    private final List<BsonDocument> own;
    private int nextId;

    Churn(MongoCollection<BsonDocument> collection, int parity) {
        this.collection = collection;
        this.random = new Random(parity);
        this.own = collection
                .find(doc("{_id: {$mod: [2, %s]}}", parity))
                .sort(doc("{_id: 1}"))
                .into(new ArrayList<>());
        this.nextId = 1_000_000 + parity;
    }

    /** Gives its documents as they must be afterwards. */
    List<BsonDocument> runWhile(BooleanSupplier wanted) {
        do {
            BsonDocument counted = any();
            update(counted, doc("{$inc: {v: 1}}"));
            counted.put("v", new BsonInt32(counted.getInt32("v").getValue() + 1));

            BsonDocument replaced = any();
            assertThat(collection.deleteOne(byKey(replaced)).getDeletedCount()).isOne();
            collection.insertOne(replaced.append("_id", new BsonInt32(nextId)));
            nextId += 2;

            BsonDocument first = any();
            BsonDocument second = any();
            BsonInt32 key = first.getInt32("k");
            changeKey(first, second.getInt32("k"));
            changeKey(second, key);
        } while (wanted.getAsBoolean());
        return own;
    }

    private BsonDocument any() {
        return own.get(random.nextInt(own.size()));
    }

    private void changeKey(BsonDocument document, BsonInt32 key) {
        update(document, doc("{$set: {k: %s}}", key.getValue()));
        document.put("k", key);
    }

    private void update(BsonDocument document, BsonDocument change) {
        assertThat(collection.updateOne(byKey(document), change).getMatchedCount())
                .isOne();
    }

    private static BsonDocument byKey(BsonDocument document) {
        return new BsonDocument("_id", document.get("_id")).append("k", document.get("k"));
    }
}
