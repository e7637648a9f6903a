package io.shardgate.proxy.pool;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.ReadPreference;
import com.mongodb.Tag;
import com.mongodb.TagSet;
import com.mongodb.WriteConcern;
import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoChangeStreamCursor;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoCursor;
import com.mongodb.client.model.CountOptions;
import com.mongodb.client.model.EstimatedDocumentCountOptions;
import com.mongodb.client.model.changestream.ChangeStreamDocument;
import io.shardgate.proxy.Json;
import io.shardgate.proxy.Reconfig;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.WireClient;
import io.shardgate.proxy.dev.Mongod;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.proxy.dev.ReplicaSet;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.bson.BsonDocument;
import org.bson.Document;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.MethodOrderer;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestMethodOrder;
import org.junit.jupiter.api.io.TempDir;

/** Each member is tagged with its name, and its own profiler says what it served. */
@TestMethodOrder(MethodOrderer.OrderAnnotation.class)
class ReadPreferenceIT {
    private static final Map<String, Mongod> MEMBERS = new TreeMap<>();
    private static final Map<String, MongoClient> DIRECT = new TreeMap<>();
    private static final WriteConcern EVERY_MEMBER = new WriteConcern(4);
    private static ReplicaSet set;
    private static TestRouter router;
    private static WireClient unmatched;

    @BeforeAll
    static void start(@TempDir Path directory) {
        set = ReplicaSet.start(MongodBinary.find(System.err::println), "tagged", directory.resolve("set"), 4);
        // Until this has taken effect, a second's stall can bring an election.
        Reconfig.apply(set, config -> config.get("settings", Document.class).put("electionTimeoutMillis", 10_000));
        Mongod primary = set.primary();
        List<String> names = new ArrayList<>(List.of("east", "west", "hidden"));
        for (Mongod member : set.members()) {
            String name = member.equals(primary) ? "primary" : names.remove(0);
            MEMBERS.put(name, member);
            DIRECT.put(name, MongoClients.create(member.uri()));
        }
        Reconfig.apply(set, config -> {
            for (Document entry : config.getList("members", Document.class)) {
                MEMBERS.forEach((name, member) -> {
                    if (member.address().equals(entry.getString("host"))) {
                        entry.append("tags", new Document("name", name))
                                .append("priority", name.equals("primary") ? 1.0 : 0.0)
                                .append("hidden", name.equals("hidden"));
                    }
                });
            }
        });
        await().until(() -> DIRECT.keySet().stream()
                .allMatch(name -> admin(name, new Document("hello", 1)).containsKey("tags")));

        router = new TestRouter("file:" + directory.resolve("map"), Map.of("shard0", set.uri()));
        items().withWriteConcern(EVERY_MEMBER).insertMany(documents(0, 10));
        DIRECT.values().forEach(client -> client.getDatabase("shop").runCommand(new Document("profile", 2)));

        // Sent now, so that its wait runs beside the other tests.
        unmatched = new WireClient(router.address());
        unmatched.send(unmatched.message(
                0,
                WireClient.body(
                        "shop",
                        Json.doc("{find: 'other', $readPreference: {mode: 'nearest', tags: [{name: 'hidden'}]}}"))));
    }

    @AfterAll
    static void stop() throws Exception {
        DIRECT.values().forEach(MongoClient::close);
        for (AutoCloseable each : new AutoCloseable[] {unmatched, router, set}) {
            if (each != null) {
                each.close();
            }
        }
    }

    @Test
    @Order(1)
    void eachKindOfReadRunsOnTheTaggedMember() {
        MongoCollection<Document> west = items().withReadPreference(ReadPreference.secondary(tags("none", "west")));
        assertThat(west.find().batchSize(3).comment("kinds").into(new ArrayList<>()))
                .hasSize(10);
        assertThat(west.estimatedDocumentCount(new EstimatedDocumentCountOptions().comment("kinds")))
                .isEqualTo(10);
        assertThat(west.countDocuments(new Document(), new CountOptions().comment("kinds")))
                .isEqualTo(10);
        assertThat(west.distinct("_id", Integer.class).comment("kinds").into(new ArrayList<>()))
                .hasSize(10);

        assertThat(servers("kinds")).containsExactly("west");
        assertThat(served("west", "kinds")).contains("find", "getMore", "count", "aggregate", "distinct");
    }

    @Test
    @Order(1)
    void eachModeReachesItsMembers() {
        assertThat(serversOf(ReadPreference.primary())).containsExactly("primary");
        assertThat(serversOf(ReadPreference.primaryPreferred())).containsExactly("primary");
        assertThat(serversOf(ReadPreference.secondary())).isNotEmpty().isSubsetOf("east", "west");
        assertThat(serversOf(ReadPreference.secondaryPreferred(tags("hidden")))).containsExactly("primary");
        assertThat(serversOf(ReadPreference.nearest(tags("east"), 90, TimeUnit.SECONDS)))
                .containsExactly("east");
    }

    @Test
    @Order(1)
    void closingACursorFreesItOnItsMember() {
        try (MongoCursor<Document> cursor = items().withReadPreference(ReadPreference.secondary(tags("east")))
                .find()
                .batchSize(2)
                .comment("closed")
                .cursor()) {
            cursor.next();
            assertThat(idleCursors("east", "closed")).hasSize(1);
        }
        await().until(() -> idleCursors("east", "closed").isEmpty());
    }

    @Test
    @Order(1)
    void aCausalReadOnASecondarySeesTheWriteBeforeIt() {
        MongoCollection<Document> notes = collection("notes")
                .withWriteConcern(WriteConcern.W1)
                .withReadPreference(ReadPreference.secondary(tags("east")));
        try (ClientSession session = router.client().startSession()) {
            for (Document note : documents(0, 20)) {
                notes.insertOne(session, note);
                assertThat(notes.find(session, note).comment("causal").first()).isEqualTo(note);
            }
        }
        assertThat(servers("causal")).containsExactly("east");
    }

    @Test
    @Order(1)
    void aMalformedPreferenceIsRefused() {
        try (WireClient client = new WireClient(router.address())) {
            BsonDocument reply =
                    client.run("shop", "{find: 'items', $readPreference: {mode: 'nearest', maxStalenessSeconds: 5}}");
            assertThat(reply.getNumber("code").intValue()).isEqualTo(160);
        }
    }

    @Test
    @Order(2)
    void aStreamCarriesOnExactlyWhenItsSecondaryIsKilled() {
        MongoCollection<Document> events = collection("events").withWriteConcern(WriteConcern.MAJORITY);
        try (MongoChangeStreamCursor<ChangeStreamDocument<Document>> stream = events.withReadPreference(
                        ReadPreference.secondary(tags("east", "west")))
                .watch()
                .batchSize(2)
                .comment("stream")
                .cursor()) {
            events.insertMany(documents(0, 10));
            assertThat(next(stream, 4)).isEqualTo(documents(0, 4));
            assertThat(servers("stream")).containsExactly("east");

            DIRECT.remove("east").close();
            MEMBERS.get("east").kill();
            events.insertMany(documents(10, 20));

            assertThat(next(stream, 16)).isEqualTo(documents(4, 20));
            assertThat(stream.tryNext()).isNull();

            // The profiler shows a stream's getMores but not its aggregate, which may have brought all the events so
            // far.
            AtomicInteger id = new AtomicInteger(20);
            await().untilAsserted(() -> {
                List<Document> one = documents(id.get(), id.incrementAndGet());
                events.insertMany(one);
                assertThat(next(stream, 1)).isEqualTo(one);
                assertThat(servers("stream")).containsExactly("west");
            });
        }
    }

    @Test
    @Order(3)
    void aPreferenceThatOnlyAHiddenMemberMatchesFailsByName() {
        BsonDocument reply = unmatched.receive().body();
        assertThat(reply.getNumber("code").intValue()).isEqualTo(133);
        assertThat(reply.getString("errmsg").getValue()).contains("shard0", "nearest", "hidden");
    }

    private static List<Document> next(MongoCursor<ChangeStreamDocument<Document>> stream, int count) {
        List<Document> seen = new ArrayList<>();
        await().atMost(Duration.ofSeconds(60))
                .pollInterval(Duration.ofMillis(1))
                .until(() -> {
                    Stream.ofNullable(stream.tryNext()).forEach(event -> seen.add(event.getFullDocument()));
                    return seen.size() == count;
                });
        return seen;
    }

    private static List<String> serversOf(ReadPreference preference) {
        for (int i = 0; i < 10; i++) {
            items().withReadPreference(preference)
                    .find()
                    .comment(preference.getName())
                    .first();
        }
        return servers(preference.getName());
    }

    private static List<String> servers(String comment) {
        return DIRECT.keySet().stream()
                .filter(name -> !served(name, comment).isEmpty())
                .toList();
    }

    /** The names of the commands with that comment which the member has run. */
    private static List<String> served(String member, String comment) {
        return DIRECT.get(member)
                .getDatabase("shop")
                .getCollection("system.profile", BsonDocument.class)
                .find(new Document("command.comment", comment))
                .map(entry -> entry.getDocument("command").getFirstKey())
                .into(new ArrayList<>());
    }

    private static List<Document> idleCursors(String member, String comment) {
        return DIRECT.get(member)
                .getDatabase("admin")
                .aggregate(Json.docs(
                        "[{$currentOp: {idleCursors: true}}, {$match: {'cursor.originatingCommand.comment': '%s'}}]",
                        comment))
                .into(new ArrayList<>());
    }

    private static Document admin(String member, Document command) {
        return DIRECT.get(member).getDatabase("admin").runCommand(command);
    }

    private static List<TagSet> tags(String... names) {
        return Stream.of(names).map(name -> new TagSet(new Tag("name", name))).toList();
    }

    private static List<Document> documents(int from, int to) {
        return IntStream.range(from, to).mapToObj(id -> new Document("_id", id)).toList();
    }

    private static MongoCollection<Document> items() {
        return collection("items");
    }

    private static MongoCollection<Document> collection(String name) {
        return router.client().getDatabase("shop").getCollection(name);
    }
}
