package io.shardgate.bench;

import com.mongodb.client.MongoCollection;
import com.mongodb.client.model.UpdateOneModel;
import io.shardgate.bson.Doc;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.IntStream;
import org.bson.RawBsonDocument;

/** What pre-images cost one replica set, in updates of 1 KB documents a second. */
final class PreImageCost {
    private static final int DOCUMENTS = 5000;
    private static final int ROUNDS = 9;

    private final Testbed testbed;

    PreImageCost(Testbed testbed) {
        this.testbed = testbed;
    }

    void run() {
        MongoCollection<RawBsonDocument> without = fill("plain", false);
        MongoCollection<RawBsonDocument> with = fill("imaged", true);
        List<Double> off = new ArrayList<>();
        List<Double> on = new ArrayList<>();
        for (int round = 0; round < ROUNDS; round++) {
            off.add(rate(without));
            on.add(rate(with));
        }
        System.out.printf(
                "Updates a second on one replica set (median of %d rounds in turn): %,.0f without pre-images, %,.0f with%n",
                ROUNDS, new Samples(off).median(), new Samples(on).median());
    }

    private MongoCollection<RawBsonDocument> fill(String name, boolean images) {
        testbed.plain()
                .getDatabase(Testbed.DATABASE)
                .runCommand(Doc.of("create", name, "changeStreamPreAndPostImages", Doc.of("enabled", images))
                        .toBson());
        MongoCollection<RawBsonDocument> collection = Testbed.collection(testbed.plain(), name);
        collection.insertMany(IntStream.range(0, DOCUMENTS)
                .mapToObj(id -> Testbed.document(id, id))
                .toList());
        return collection;
    }

    private static double rate(MongoCollection<RawBsonDocument> collection) {
        List<UpdateOneModel<RawBsonDocument>> updates = IntStream.range(0, DOCUMENTS)
                .mapToObj(id -> new UpdateOneModel<RawBsonDocument>(
                        Doc.of("_id", id).toBson(),
                        Doc.of("$inc", Doc.of("n", 1)).toBson()))
                .toList();
        long began = System.nanoTime();
        if (collection.bulkWrite(updates).getModifiedCount() != DOCUMENTS) {
            throw new IllegalStateException("an update missed its document");
        }
        return DOCUMENTS * 1e9 / (System.nanoTime() - began);
    }
}
