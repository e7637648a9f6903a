package io.shardgate.proxy.move;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.move.TwoShards.eventually;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.MapLocation;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.dev.Mongod;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.routing.fence.MapKeeper;
import io.shardgate.routing.transaction.Sessions;
import io.shardgate.shardmap.Departures;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.MapStore;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Moves;
import io.shardgate.shardmap.Namespace;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import org.bson.BsonDocument;
import org.bson.BsonTimestamp;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ForgettingIT {
    private static final KeyPattern KEY = KeyPattern.parse(Doc.of("k", 1));
    private static final Duration MARGIN = Duration.ofMinutes(10);

    @Test
    void aMoveStaysInTheMapWhileARetryOrAStreamCanReachBackToIt(@TempDir Path directory) {
        String map = "file:" + directory.resolve("map");
        Path mongod = MongodBinary.find(System.err::println);
        try (Mongod small = new Mongod(
                mongod,
                directory.resolve("small"),
                List.of("--replSet", "small", "--oplogSize", "1", "--syncdelay", "1"))) {
            small.start();
            try (MongoClient direct = MongoClients.create(small.uri())) {
                initiate(direct, small);
                new TestRouter(map, Map.of("small", "mongodb://" + small.address())).close();
                try (MapStore store = new MapLocation(map).open()) {
                    Move recentHandover = ended("recent handover", false, Sessions.TIMEOUT.minus(MARGIN));
                    Move recentCopy = ended("recent copy", true, Sessions.TIMEOUT.minus(MARGIN));
                    Move oldHandover = ended("old handover", false, Sessions.TIMEOUT.plus(MARGIN));
                    Move oldCopy = ended("old copy", true, Sessions.TIMEOUT.plus(MARGIN));
                    Moves all = new Moves(List.of(oldCopy, oldHandover, recentCopy, recentHandover));
                    MapKeeper keeper = new MapKeeper(store, Runnable::run, System::nanoTime);
                    keeper.update(stored -> stored.withMoves(all));

                    try (StagedRouter router = new StagedRouter(store)) {
                        router.forgetOldMoves();
                        assertThat(store.load().moves().all()).containsExactly(oldCopy, recentCopy, recentHandover);

                        overwriteOplog(direct);
                        eventually().untilAsserted(() -> {
                            router.forgetOldMoves();
                            assertThat(store.load().moves().all()).containsExactly(recentCopy, recentHandover);
                        });

                        Move ofRemoved = ended("both removed", "gone", true, Sessions.TIMEOUT.plus(MARGIN));
                        Departures lost = new Departures(Map.of(), Map.of("gone", ofRemoved.endedAt() + 1));
                        keeper.update(stored ->
                                stored.withMoves(stored.moves().with(ofRemoved)).withDepartures(lost));
                        router.forgetOldMoves();
                        assertThat(store.load().moves().all()).containsExactly(recentCopy, recentHandover);
                    }
                }
            }
        }
    }

    private static Move ended(String id, boolean copied, Duration ago) {
        return ended(id, "small", copied, ago);
    }

    /** A move to a shard that has been removed since. */
    private static Move ended(String id, String donor, boolean copied, Duration ago) {
        long time = new BsonTimestamp((int) Instant.now().minus(ago).getEpochSecond(), 1).getValue();
        return new Move(
                id,
                new Namespace("shop", "c"),
                KEY,
                KEY.min(),
                KEY.max(),
                donor,
                "removed",
                Move.Phase.DONE,
                "",
                1,
                copied ? time : 0,
                time,
                time);
    }

    private static void initiate(MongoClient direct, Mongod member) {
        direct.getDatabase("admin")
                .runCommand(
                        doc("{replSetInitiate: {_id: 'small', members: [{_id: 0, host: '%s'}]}}", member.address()));
        eventually()
                .until(() -> direct.getDatabase("admin")
                        .runCommand(doc("{hello: 1}"))
                        .getBoolean("isWritablePrimary"));
    }

    /** While the oplog still has the set's first entry, a stream may start at any time before it. */
    private static void overwriteOplog(MongoClient direct) {
        MongoCollection<BsonDocument> oplog = direct.getDatabase("local").getCollection("oplog.rs", BsonDocument.class);
        BsonDocument first = oplog.find().first();
        BsonDocument filler = doc("{text: '%s'}", "x".repeat(300_000));
        eventually().ignoreExceptions().pollInterval(Duration.ofMillis(100)).until(() -> {
            direct.getDatabase("shop")
                    .getCollection("filler", BsonDocument.class)
                    .insertOne(filler.clone());
            return !first.equals(oplog.find().limit(1).first());
        });
    }
}
