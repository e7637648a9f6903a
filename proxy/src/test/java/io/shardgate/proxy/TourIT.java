package io.shardgate.proxy;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.MongoChangeStreamCursor;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoCursor;
import com.mongodb.client.model.Collation;
import com.mongodb.client.model.CollationStrength;
import com.mongodb.client.model.FindOneAndUpdateOptions;
import com.mongodb.client.model.InsertManyOptions;
import com.mongodb.client.model.ReturnDocument;
import com.mongodb.client.model.changestream.ChangeStreamDocument;
import java.util.Comparator;
import java.util.List;
import java.util.stream.Stream;
import org.bson.BsonDocument;
import org.bson.BsonValue;
import org.junit.jupiter.api.Test;

/** The README's tour, through the Java driver. */
class TourIT {
    private static final String GENRE = "Major Genre";

    @Test
    void filmsAreShardedQueriedChangedAndWatched() throws Exception {
        List<BsonDocument> films = Movies.load();
        Twin twin = new Twin("{'Major Genre': 1}", "{'Major Genre': 'Comedy'}", "{'Major Genre': 'Drama'}");
        try (MongoChangeStreamCursor<ChangeStreamDocument<BsonDocument>> stream =
                twin.sharded().watch().cursor()) {
            twin.same(each -> each.insertMany(films, new InsertManyOptions().ordered(false))
                    .getInsertedIds()
                    .size());
            checkPlacement(twin);
            checkStream(twin, stream, films);
        }
        checkReads(twin);
        checkWrites(twin);
        twin.assertConsistent();
    }

    private static void checkPlacement(Twin twin) {
        for (String shard : TestCluster.SHARDS) {
            assertThat(twin.storedOn(shard)).isNotEmpty().allSatisfy(film -> {
                String genre = film.isNull(GENRE) ? "" : film.getString(GENRE).getValue();
                assertThat(shard)
                        .isEqualTo(
                                genre.compareTo("Comedy") < 0
                                        ? "shard0"
                                        : genre.compareTo("Drama") < 0 ? "shard1" : "shard2");
            });
        }
        assertThat(twin.sameCount(MongoCollection::countDocuments)).isEqualTo(3201);
        assertThat(twin.sameCount(each -> each.countDocuments(doc("{'Major Genre': null}"))))
                .isEqualTo(275);
        for (String filter : List.of("{'Major Genre': 'Western'}", "{'Major Genre': null}")) {
            assertThat(TestCluster.router()
                            .shardsReached(
                                    "find",
                                    () -> twin.sameList(
                                            each -> each.find(doc(filter)).sort(doc("{_id: 1}")))))
                    .isOne();
        }
    }

    private static void checkStream(
            Twin twin, MongoChangeStreamCursor<ChangeStreamDocument<BsonDocument>> stream, List<BsonDocument> films) {
        List<ChangeStreamDocument<BsonDocument>> events =
                Stream.generate(stream::next).limit(films.size()).toList();
        assertThat(events).extracting(ChangeStreamDocument::getClusterTime).isSorted();
        assertThat(events.stream()
                        .map(ChangeStreamDocument::getFullDocument)
                        .sorted(Comparator.comparing(film -> film.getInt32("_id")))
                        .toList())
                .isEqualTo(films);
        assertThat(events.get(0).getDocumentKey().keySet()).containsExactly(GENRE, "_id");
        try (MongoCursor<ChangeStreamDocument<BsonDocument>> resumed = twin.on(
                        TestCluster.secondRouter().client())
                .watch()
                .resumeAfter(events.get(1600).getResumeToken())
                .cursor()) {
            assertThat(Stream.generate(resumed::next).limit(1600).toList()).isEqualTo(events.subList(1601, 3201));
            assertThat(resumed.tryNext()).isNull();
        }
    }

    private static void checkReads(Twin twin) {
        BsonDocument byRating = doc("{'IMDB Rating': -1, _id: 1}");
        assertThat(twin.sameList(each -> each.find().sort(byRating).batchSize(250)))
                .hasSize(3201);
        assertThat(twin.sameList(
                        each -> each.find().sort(byRating).skip(1000).limit(20).projection(doc("{Title: 1}"))))
                .hasSize(20);
        Collation english = Collation.builder()
                .locale("en")
                .collationStrength(CollationStrength.SECONDARY)
                .build();
        assertThat(twin.sameList(each -> each.find().collation(english).sort(doc("{Title: 1, _id: 1}"))))
                .hasSize(3201);
        assertThat(twin.sameList(each -> each.find(doc("{'Major Genre': 'western'}"))
                        .collation(english)
                        .sort(byRating)))
                .hasSize(36);
        assertThat(twin.sameList(each -> each.distinct(GENRE, BsonValue.class))).hasSize(13);
    }

    private static void checkWrites(Twin twin) {
        assertThat(twin.sameCount(
                        each -> each.updateMany(doc("{'IMDB Rating': {$gte: 8.5}}"), doc("{$set: {classic: true}}"))
                                .getModifiedCount()))
                .isPositive();
        assertThat(twin.sameCount(each -> each.updateOne(
                                doc("{'Major Genre': null, Title: 'Following'}"), doc("{$set: {seen: true}}"))
                        .getModifiedCount()))
                .isOne();
        twin.same(each -> each.updateOne(
                doc("{'Major Genre': null, Title: 'The Land Girls'}"), doc("{$set: {'Major Genre': 'Drama'}}")));
        twin.same(each -> each.updateOne(doc("{'Major Genre': null, _id: 8}"), doc("{$set: {seen: true}}")));
        FindOneAndUpdateOptions best = new FindOneAndUpdateOptions()
                .sort(doc("{'Worldwide Gross': -1}"))
                .returnDocument(ReturnDocument.AFTER);
        assertThat(twin.sameDocument(each -> each.findOneAndUpdate(doc("{}"), doc("{$set: {record: true}}"), best))
                        .getString("Title")
                        .getValue())
                .isEqualTo("Avatar");
        assertThat(twin.sameCount(each ->
                        each.deleteMany(doc("{'IMDB Votes': {$lt: 100}}")).getDeletedCount()))
                .isPositive();
    }
}
