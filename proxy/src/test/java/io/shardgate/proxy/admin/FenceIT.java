package io.shardgate.proxy.admin;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.TestCluster.SHARDS;
import static io.shardgate.proxy.TestCluster.router;
import static io.shardgate.proxy.TestCluster.secondRouter;
import static io.shardgate.proxy.TestCluster.shard;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.MongoCollection;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Valve;
import java.io.UncheckedIOException;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

class FenceIT {
    private final Db db = Db.fresh();
    private final Valve valve = new Valve();

    @BeforeEach
    void shardTheCollection() {
        db.admin("{shardCollection: '@.c', key: {_id: 1}}");
    }

    @Test
    void aChangeBindsTheOtherRouterAtOnce() {
        List<Db> both = List.of(db, db.through(secondRouter()));
        for (int i = 0; i < 20; i++) {
            String owner = SHARDS.get(i % 3);
            both.get(i % 2).admin("{moveRange: '@.c', min: {_id: %s}, toShard: '%s'}", i, owner);
            both.get(1 - i % 2).ok("{insert: 'c', documents: [{_id: %s}]}", i);
            assertThat(db.stored(shard(owner), "c")).contains(doc("{_id: %s}", i));
        }
    }

    @Test
    void writersRacingWithMovesMisplaceNothing() {
        AtomicBoolean stop = new AtomicBoolean();
        AtomicInteger lastId = new AtomicInteger();
        // Each writer empties the range again, so that some moves find it empty while writes are on their way.
        List<CompletableFuture<Integer>> writers = Stream.of(router(), secondRouter())
                .map(via -> Background.start(() -> {
                    MongoCollection<BsonDocument> collection = db.on(via.client(), "c");
                    int rounds = 0;
                    for (; !stop.get(); rounds++) {
                        BsonDocument document = doc("{_id: %s}", lastId.incrementAndGet());
                        collection.insertOne(document);
                        assertThat(collection.deleteOne(document).getDeletedCount())
                                .isOne();
                        assertThat(collection.countDocuments(document)).isZero();
                        assertThat(collection.find(document)).isEmpty();
                    }
                    return rounds;
                }))
                .toList();
        try {
            for (int i = 0; i < 12; i++) {
                String to = SHARDS.get(i % 3);
                db.admin("{moveChunk: '@.c', find: {_id: 0}, to: '%s', waitForDelete: true}", to);
            }
        } finally {
            stop.set(true);
        }
        assertThat(writers).allSatisfy(writer -> assertThat(writer.join()).isPositive());
        assertThat(SHARDS)
                .allSatisfy(each -> assertThat(db.stored(shard(each), "c")).isEmpty());
    }

    @Test
    void aChangeWaitsForOlderWorkAndNewerWorkWaitsForIt() {
        db.admin("{moveRange: '@.c', min: {_id: 10}, toShard: 'shard2'}");
        try (TestRouter slow = startSlowRouter()) {
            CompletableFuture<BsonDocument> older = holdInsert(slow);
            CompletableFuture<BsonDocument> drop = Background.start(() -> db.run("{drop: 'c'}"));
            await().until(() -> holdsUpOurChange(slow));
            CompletableFuture<BsonDocument> newer =
                    Background.start(() -> db.ok("{insert: 'c', documents: [{_id: 2}]}"));
            db.refuses(262, "{find: 'c', maxTimeMS: 100}");
            db.ok("{insert: 'unpaused', documents: [{}]}");
            assertThat(List.of(drop, newer)).noneMatch(CompletableFuture::isDone);

            valve.open();
            Db.assertOk(older.join());
            Db.assertOk(drop.join());
            newer.join();
            assertThat(db.stored(shard("shard1"), "c")).isEqualTo(docs("[{_id: 2}]"));
        }
    }

    @Test
    void aRouterThatStopsInMidWriteKeepsItsLease() {
        db.admin("{moveRange: '@.c', min: {_id: 10}, toShard: 'shard2'}");
        Set<String> before = leases().keySet();
        startSlowRouter().close();
        assertThat(leases().keySet()).isSubsetOf(before);

        CompletableFuture<BsonDocument> write;
        try (TestRouter slow = startSlowRouter()) {
            write = holdInsert(slow);
        }
        assertThatThrownBy(write::join).hasCauseInstanceOf(UncheckedIOException.class);
        assertThat(leases().keySet()).anyMatch(id -> !before.contains(id));
        await().atMost(Duration.ofMinutes(1)).until(() -> before.containsAll(leases().keySet()));
    }

    @Test
    void aChangeGoesOnWithoutARouterThatIsCutOff() {
        try (TestRouter slow = startSlowRouter()) {
            int routers = leases().size();
            valve.hold((shard, command) -> command.database().equals("shardgate"));
            db.admin("{moveChunk: '@.c', find: {_id: 1}, to: 'shard0'}");
            assertThat(leases()).hasSizeLessThan(routers);
            CompletableFuture<?> write =
                    Background.start(() -> db.through(slow).ok("{insert: 'c', documents: [{_id: 1}]}"));
            db.ok("{insert: 'c', documents: [{_id: 2}]}");
            assertThat(write).isNotDone();

            valve.open();
            write.join();
            assertThat(db.stored(shard("shard0"), "c")).isEqualTo(docs("[{_id: 1}, {_id: 2}]"));
        }
    }

    @Test
    void aStalledRoutersChangesAreEndedByAnotherAndItsLateStepsDoNoHarm() {

        db.admin("{shardCollection: '@.dropped', key: {_id: 'hashed'}}");
        db.ok("{insert: 'dropped', documents: [{_id: 1}, {_id: 2}, {_id: 3}]}");
        try (TestRouter slow = startSlowRouter()) {
            // Each change stalls at a step of its own, and then the whole router does.
            Set<String> stalled = ConcurrentHashMap.newKeySet();
            valve.hold((shard, command) -> {
                boolean step = (command.name().equals("drop") && shard.equals("shard1"))
                        || (command.name().equals("listIndexes")
                                && command.subject().asString().equals("half"));
                return step && stalled.add(command.name());
            });
            List<CompletableFuture<BsonDocument>> changes = List.of(
                    Background.start(() -> db.through(slow).run("{drop: 'dropped'}")),
                    Background.start(
                            () -> db.through(slow).runOnAdmin("{shardCollection: '@.half', key: {k: 'hashed'}}")));
            await().until(() -> stalled.size() == 2);
            valve.holdEverything();

            assertThat(db.batch("{find: 'dropped'}")).isEmpty();
            assertThat(db.batch("{listCollections: 1, filter: {name: 'dropped'}}"))
                    .isEmpty();
            assertThat(SHARDS)
                    .allSatisfy(each ->
                            assertThat(db.stored(shard(each), "dropped")).isEmpty());
            db.ok("{insert: 'dropped', documents: [{_id: 'new'}]}");
            db.ok("{insert: 'half', documents: [{_id: 'new'}]}");

            valve.open();
            assertThat(changes)
                    .allSatisfy(change -> assertThat(Db.code(change.join())).isPositive());
        }
        assertThat(db.config("{find: 'collections', filter: {_id: {$in: ['@.half', '@.dropped']}}}"))
                .isEmpty();
        assertThat(List.of(db.batch("{find: 'dropped'}"), db.batch("{find: 'half'}")))
                .containsOnly(docs("[{_id: 'new'}]"));
    }

    private TestRouter startSlowRouter() {
        return new TestRouter(TestCluster.map(), Map.of(), valve);
    }

    /** It spans two shards, as a command for one would be relayed past the valve. */
    private CompletableFuture<BsonDocument> holdInsert(TestRouter slow) {
        valve.hold((shard, command) -> command.name().equals("insert"));
        CompletableFuture<BsonDocument> reply =
                Background.start(() -> db.through(slow).run("{insert: 'c', documents: [{_id: 1}, {_id: 11}]}"));
        valve.awaitHeld();
        return reply;
    }

    /** Its lease may also name the moves of other tests. */
    private boolean holdsUpOurChange(TestRouter router) {
        BsonDocument leases = leases();
        List<String> draining = Doc.from(
                        leases.getDocument(router.idAmong(leases).orElseThrow()))
                .strings("draining");
        return TestCluster.storedMap().changes().stream()
                .anyMatch(change -> db.name().equals(change.scope().database()) && draining.contains(change.id()));
    }

    private BsonDocument leases() {
        return db.sibling("shardgate").stored(shard("shard1"), "fence").get(0).getDocument("leases");
    }
}
