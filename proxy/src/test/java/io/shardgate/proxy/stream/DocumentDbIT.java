package io.shardgate.proxy.stream;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.Json;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Valve;
import io.shardgate.proxy.WireClient;
import io.shardgate.proxy.dev.DevCluster;
import io.shardgate.proxy.dev.MongodBinary;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Nudger;
import io.shardgate.shardmap.FileMapStore;
import io.shardgate.shardmap.Shard;
import java.nio.file.Path;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicLong;
import org.bson.BsonDocument;
import org.bson.BsonTimestamp;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/**
 * A cluster of a MongoDB shard and a stand-in for DocumentDB: a mongod that stores the data, with its stream commands
 * answered in the forms that DocumentDB's guide shows.
 */
class DocumentDbIT {
    private static final String AWS = "aws";
    private static final Valve VALVE = new Valve();
    private static final List<Valve.Sent> SENT = VALVE.record();
    private static final List<Doc> EVENTS = new CopyOnWriteArrayList<>();
    private static final AtomicLong CURSORS = new AtomicLong();

    /** Each open cursor's last token. */
    private static final Map<Long, String> POSITIONS = new ConcurrentHashMap<>();

    private static volatile Doc streamError;
    private static volatile boolean givesPostBatchTokens;
    private static DevCluster sets;
    private static TestRouter router;
    private static WireClient wire;

    @BeforeAll
    static void start(@TempDir Path directory) {
        sets = DevCluster.start(MongodBinary.find(System.err::println), directory, 2);
        router = new TestRouter(sets.map(), Map.of("mongo", sets.shards().get("shard0")), VALVE);
        VALVE.script((shard, command) -> shard.equals("mongo") ? null : standIn(command));
        SENT.clear();
        router.admin("{addShard: '%s', name: '%s'}", sets.shards().get("shard1"), AWS);
        router.admin("{enableSharding: 'app', primaryShard: 'mongo'}");
        router.admin("{shardCollection: 'app.c', key: {k: 1}, fullDocumentKey: false}");
        router.admin("{moveRange: 'app.c', min: {k: 10}, toShard: '%s'}", AWS);
        wire = new WireClient(router.address());
    }

    @BeforeEach
    void reset() {
        streamError = null;
        givesPostBatchTokens = true;
        EVENTS.clear();
    }

    @AfterAll
    static void stop() {
        wire.close();
        router.close();
        sets.close();
        assertThat(SENT).noneMatch(sent -> !sent.shard().equals("mongo") && Nudger.isNudge(sent.command()));
    }

    private static Doc standIn(Command command) {
        Doc body = command.body();
        Doc stage = command.name().equals("aggregate") ? body.docs("pipeline").get(0) : Doc.EMPTY;
        if (stage.has("$listChangeStreams")) {
            return Doc.parse(
                    "{cursor: {id: {$numberLong: '0'}, ns: 'admin.$cmd', firstBatch: [{database: 'app', collection: ''}]}, ok: 1}");
        }
        if (stage.has("$changeStream")) {
            Doc options = stage.doc("$changeStream");
            long cursor = CURSORS.incrementAndGet();
            POSITIONS.put(
                    cursor,
                    options.has("resumeAfter")
                            ? options.doc("resumeAfter").string("_data")
                            : bare(options.require("startAtOperationTime").asTimestamp()));
            return batch(cursor, "firstBatch", List.of());
        }
        if (command.name().equals("getMore")
                && POSITIONS.containsKey(command.subject().asLong())) {
            return streamError != null
                    ? streamError
                    : nextBatch(command.subject().asLong());
        }
        return command.name().equals("modifyChangeStreams") ? Replies.OK : null;
    }

    /** Like a shard with a clock of its own, it promises the time of its last event, or of the wall clock if that is later. */
    private static synchronized Doc nextBatch(long cursor) {
        String from = POSITIONS.get(cursor);
        List<Doc> events = EVENTS.stream()
                .filter(event -> from.length() == 20
                        ? tokenOf(event).substring(0, 18).compareTo(from.substring(0, 18)) >= 0
                        : tokenOf(event).compareTo(from) > 0)
                .toList();
        String last = events.isEmpty() ? from : tokenOf(events.get(events.size() - 1));
        String present = bare(Instant.now().getEpochSecond() << 32);
        POSITIONS.put(cursor, present.compareTo(last) > 0 ? present : last);
        return batch(cursor, "nextBatch", events);
    }

    private static Doc batch(long cursor, String field, List<Doc> events) {
        Doc token = givesPostBatchTokens ? Doc.of("_data", POSITIONS.get(cursor)) : null;
        return Doc.of(
                "cursor", Doc.of(field, events, "id", cursor, "ns", "app.c", "postBatchResumeToken", token), "ok", 1.0);
    }

    private static String bare(long time) {
        return "01%016x04".formatted(time);
    }

    private static String tokenOf(Doc event) {
        return event.doc("_id").string("_data");
    }

    /** An event in the coming second, so that it is after anything that the stand-in has promised. */
    private static synchronized long addEvents(int... ids) {
        long second = Instant.now().getEpochSecond() + 1;
        for (int id : ids) {
            long time = (second << 32) + id;
            EVENTS.add(Doc.of(
                    "_id",
                    Doc.of("_data", "01%016x01%08x00009025".formatted(time, id)),
                    "clusterTime",
                    new BsonTimestamp(time),
                    "operationType",
                    "insert",
                    "documentKey",
                    Doc.of("_id", id)));
        }
        return second;
    }

    private static Watch watch(String options) {
        return new Watch(router.address(), "app", "c", options, "[]");
    }

    private static void assertRefused(BsonDocument reply, String what) {
        BsonDocument error = reply.containsKey("writeErrors")
                ? reply.getArray("writeErrors").get(0).asDocument()
                : reply;
        assertThat(Doc.from(error).number("code", 0)).as("%s", reply).isEqualTo(115);
        assertThat(error.getString("errmsg").getValue()).contains(what, "DocumentDB shard " + AWS);
    }

    @Test
    void itsKindIsDetectedAndStored() {
        try (FileMapStore store = new FileMapStore(sets.directory().resolve("map"))) {
            assertThat(store.load().shards())
                    .extracting(Shard::kind)
                    .containsExactly(Shard.Kind.MONGODB, Shard.Kind.DOCUMENTDB);
        }
    }

    @Test
    void itsEventsMergeByTimeAndResumeByItsOwnTokens() {
        List<BsonDocument> events;
        try (Watch watch = watch("{}")) {
            wire.run("app", "{insert: 'c', documents: [{_id: 1, k: 1}]}");
            long second = addEvents(2, 3);
            wire.run(
                    "app",
                    "{insert: 'c', documents: [{_id: 4, k: 1}], $clusterTime: {clusterTime: {$timestamp: {t: %s, i: 9}}}}",
                    second);
            events = watch.next(4);
        }
        assertThat(events.stream()
                        .map(event ->
                                event.getDocument("documentKey").getInt32("_id").getValue()))
                .containsExactly(1, 2, 3, 4);
        assertThat(events)
                .allSatisfy(event -> assertThat(
                                event.getDocument("_id").getString("_data").getValue())
                        .startsWith("82%016X"
                                .formatted(event.getTimestamp("clusterTime").getValue())));
        for (int given = 1; given < 4; given++) {
            try (Watch resumed =
                    watch(new BsonDocument("resumeAfter", events.get(given - 1).get("_id")).toJson())) {
                assertThat(resumed.next(4 - given)).isEqualTo(events.subList(given, 4));
            }
        }
        assertThat(SENT)
                .anyMatch(sent -> sent.command().name().equals("aggregate")
                        && sent.command()
                                .body()
                                .docs("pipeline")
                                .get(0)
                                .doc("$changeStream")
                                .doc("resumeAfter")
                                .equals(EVENTS.get(0).doc("_id")));
        assertRefused(
                wire.run(
                        "app",
                        Watch.command(
                                "c",
                                new BsonDocument("startAfter", events.get(1).get("_id")).toJson(),
                                "[]")),
                "startAfter");
    }

    @Test
    void itsLostHistoryIsReportedAsMongoDbDoes() {
        try (Watch watch = watch("{}")) {
            streamError = Doc.of("ok", 0.0, "code", 136, "errmsg", "position lost");
            assertThat(watch.failure().getInt32("code").getValue()).isEqualTo(286);
        }
    }

    @Test
    void streamsThatItCannotServeAreRefusedByName() {
        assertRefused(
                wire.run("app", Watch.command("c", "{fullDocumentBeforeChange: 'required'}", "[]")), "pre-images");
        assertRefused(wire.run("app", Watch.command("c", "{showExpandedEvents: true}", "[]")), "showExpandedEvents");
        assertRefused(wire.run("app", Watch.command("c", "{}", "[{$unset: 'ns'}]")), "$unset");
        givesPostBatchTokens = false;
        assertRefused(wire.run("app", Watch.command("c", "{}", "[]")), "postBatchResumeToken");
    }

    @Test
    void plainCommandsWorkAndOthersAreRefusedByName() {
        String session =
                "lsid: {id: {$binary: {base64: 'AAAAAAAAQACAAAAAAAAAAA==', subType: '04'}}}, txnNumber: {$numberLong: '%s'}";
        assertThat(wire.run("app", "{insert: 'c', documents: [{_id: 20, k: 20}]}")
                        .getInt32("n")
                        .getValue())
                .isOne();
        assertThat(wire.run("app", "{count: 'c', query: {k: {$gte: 0}, _id: 20}}")
                        .getInt32("n")
                        .getValue())
                .isOne();

        assertRefused(
                wire.run("app", "{insert: 'c', documents: [{k: 21}], %s}", session.formatted(1)), "retryable writes");
        assertRefused(
                wire.run(
                        "app",
                        "{find: 'c', filter: {k: 20}, readConcern: {afterClusterTime: {$timestamp: {t: 1, i: 1}}}}"),
                "causal consistency");
        assertRefused(wire.run("app", "{find: 'c', sort: {n: 1}}"), "sorts across shards");
        assertRefused(
                wire.run("app", "{aggregate: 'c', pipeline: [{$sort: {n: 1}}], cursor: {}}"), "sorts across shards");
        assertRefused(wire.run("app", "{update: 'c', updates: [{q: {k: 20}, u: {$set: {k: 2}}}]}"), "key changes");
        assertRefused(wire.run("admin", "{shardCollection: 'app.d', key: {k: 1}}"), "pre-images");
        assertRefused(wire.run("admin", "{shardCollection: 'app.d', key: {_id: 'hashed'}}"), "hashed");
        assertRefused(wire.run("admin", "{moveRange: 'app.c', min: {k: 90}, toShard: 'mongo'}"), "range");

        String transaction = session.formatted(2) + ", autocommit: false";
        wire.run(
                "app",
                "{insert: 'c', documents: [{_id: 30, k: 2}, {_id: 31, k: 22}], startTransaction: true, %s}",
                transaction);
        assertRefused(wire.run("admin", "{commitTransaction: 1, %s}", transaction), "commits across shards");
        assertThat(wire.run("app", "{count: 'c', query: {_id: {$in: [30, 31]}}}")
                        .getInt32("n")
                        .getValue())
                .isZero();
    }

    @Test
    void turningStreamsOnAndListingThemGoesToIt() {
        router.admin("{modifyChangeStreams: 1, database: 'app', collection: '', enable: true}");
        assertThat(SENT.stream()
                        .filter(sent -> sent.command().name().equals("modifyChangeStreams"))
                        .map(Valve.Sent::shard))
                .containsExactly(AWS);
        assertThat(router.client()
                        .getDatabase("app")
                        .aggregate(Json.docs("[{$listChangeStreams: 1}]"), BsonDocument.class))
                .containsExactly(doc("{database: 'app', collection: ''}"));
    }
}
