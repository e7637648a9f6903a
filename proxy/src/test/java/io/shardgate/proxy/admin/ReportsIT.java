package io.shardgate.proxy.admin;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.TestCluster.SHARDS;
import static io.shardgate.proxy.TestCluster.oracle;
import static io.shardgate.proxy.TestCluster.router;
import static io.shardgate.proxy.TestCluster.secondRouter;
import static io.shardgate.proxy.TestCluster.shard;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.ChangeStreamIterable;
import com.mongodb.client.MongoCursor;
import io.shardgate.proxy.Background;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.bson.BsonDocument;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

class ReportsIT {
    private static final String DOCUMENTS =
            "[{_id: 1, k: 1}, {_id: 2, k: 20, s: 'longer'}, {_id: 3, k: 30}, {_id: 4, k: 40}]";

    private final Db db = Db.fresh();

    @BeforeEach
    void fill() {
        db.admin("{shardCollection: '@.c', key: {k: 1}}");
        db.admin("{moveRange: '@.c', min: {k: 10}, toShard: 'shard2'}");
        db.ok("{insert: 'c', documents: " + DOCUMENTS + "}");
        db.ok("{insert: 'plain', documents: [{_id: 1}]}");
    }

    @Test
    void totalsAreThoseOfOneReplicaSet() {
        db.on(oracle(), "c").insertMany(docs(DOCUMENTS));
        db.on(oracle(), "c").createIndex(doc("{k: 1}"));
        db.on(oracle(), "plain").insertOne(doc("{_id: 1}"));
        assertSame("{dbStats: 1}", "collections", "objects", "dataSize", "avgObjSize", "indexes");
        assertSame("{collStats: 'c'}", "count", "size", "nindexes");
        assertSame("{collStats: 'plain'}", "count", "size", "avgObjSize");
        assertSame("{dataSize: '@.c'}", "size", "numObjects");
        assertSame("{dataSize: '@.c', keyPattern: {k: 1}, min: {k: 0}, max: {k: 25}}", "size", "numObjects");
        assertSame("{validate: 'c'}", "nrecords", "nIndexes");
        assertThat(db.ok("{collStats: 'c'}").getDocument("shards")).containsOnlyKeys("shard1", "shard2");
        BsonDocument validated = db.ok("{validate: 'c', full: true}");
        assertThat(validated).containsAllEntriesOf(doc("{valid: true, keysPerIndex: {_id_: 4, k_1: 4}}"));
        assertThat(validated.getDocument("raw")).containsOnlyKeys(SHARDS);
        db.refuses(26, "{validate: 'absent'}");
        db.refuses(13, "{dataSize: 'shardgate.fence'}");
        db.sibling("shardgate").refuses(13, "{dbStats: 1}");
        assertThat(onAdmin("[{$shardedDataDistribution: {}}, {$match: {ns: '@.c'}},"
                        + " {$project: {on: '$shards.shardName', n: '$shards.numOwnedDocuments'}}]"))
                .containsExactly(doc("{on: ['shard1', 'shard2'], n: [1, 3]}"));
    }

    @Test
    void findsAndKillsAnOperation() {
        CompletableFuture<BsonDocument> slow = Background.start(
                () -> db.run("{find: 'c', filter: {k: 20, $where: 'sleep(60000) || true'}, comment: '@'}"));
        BsonDocument found = await().until(
                        () -> Db.documents(
                                db.through(secondRouter()).admin("{currentOp: 1, ns: '@.c', 'command.comment': '@'}"),
                                "inprog"),
                        all -> !all.isEmpty())
                .get(0);
        String id = found.getString("opid").getValue();
        assertThat(id).startsWith("shard2:");
        assertThat(onAdmin("[{$currentOp: {}}, {$match: {opid: '" + id + "'}}, {$group: {_id: '$shard'}}]"))
                .containsExactly(doc("{_id: 'shard2'}"));
        db.admin("{killOp: 1, op: '%s'}", id);
        assertThat(Db.code(slow.join())).isEqualTo(11601);
        db.adminRefuses(28625, "{killOp: 1, op: 12}");
        db.adminRefuses(70, "{killOp: 1, op: 'nowhere:12'}");
        db.refuses(73, "{aggregate: 1, cursor: {}, pipeline: [{$currentOp: {}}]}");
        db.adminRefuses(115, "{aggregate: 1, cursor: {}, pipeline: [{$currentOp: {}}, {$unionWith: 'fence'}]}");
    }

    @Test
    void hidesTheRoutersOperationsAndSessions() {
        // A stream starts its lookouts, whose cursors may be missed as they change hands.
        ChangeStreamIterable<BsonDocument> stream =
                db.on(router().client(), "c").watch();
        try (MongoCursor<?> events = stream.cursor()) {
            String cursors = "[{$currentOp: {idleCursors: true}}, {$match: {cursor: {$exists: true}, lsid: null,"
                    + " ns: /^(admin|shardgate|local)[.]/}}]";
            await().pollDelay(Duration.ZERO).until(() -> {
                assertThat(events.tryNext()).isNull();
                return shard1Lists(cursors);
            });
            assertThat(onAdmin(cursors)).isEmpty();
        }
        String own = "[{$listLocalSessions: {allUsers: true}}, {$match: {'_id.id': {$gte:"
                + " {$uuid: '73686172-6467-4001-0000-000000000000'}, $lte: {$uuid: '73686172-6467-4001-ffff-ffffffffffff'}}}}]";
        // A change of key runs in a session of the router's. A shard empties its list every five minutes.
        await().pollDelay(Duration.ZERO).until(() -> {
            db.ok("{insert: 'c', documents: [{k: 2}]}");
            db.on(router().client(), "c").updateOne(doc("{k: 2}"), doc("{$set: {k: 11}}"));
            return shard1Lists(own);
        });
        assertThat(onAdmin(own)).isEmpty();
        String id = "{$uuid: '00000000-0000-4000-8000-000000000042'}";
        assertThat(db.batch(
                        "{aggregate: 1, cursor: {}, lsid: {id: %s}, pipeline: [{$listLocalSessions: {}}, {$match: {'_id.id': %s}}]}",
                        id, id))
                .hasSize(1);
    }

    @Test
    void shardsJudgeTheOptionsOfListDatabases() {
        assertThat(Db.strings(
                        Db.documents(db.admin("{listDatabases: 1, authorizedDatabases: true}"), "databases"), "name"))
                .contains(db.name());
        db.adminRefuses(72, "{listDatabases: 1, readConcern: {level: 'snapshot'}}");
    }

    @Test
    void answersToolsOnTheSystemDatabases() {
        Db config = db.sibling("config");
        Db admin = db.sibling("admin");
        assertThat(config.ok("{distinct: 'chunks', key: 'shard', query: {ns: '%s.c'}}", db.name()))
                .containsAllEntriesOf(doc("{values: ['shard1', 'shard2']}"));
        assertThat(
                        db.config(
                                "{aggregate: 'collections', cursor: {}, pipeline: [{$match: {_id: '@.c'}},"
                                        + " {$lookup: {from: 'chunks', localField: 'uuid', foreignField: 'uuid', as: 'c'}},"
                                        + " {$project: {_id: 0, on: '$c.shard'}}, {$unionWith: {coll: 'shards', pipeline: [{$count: 'n'}]}}]}"))
                .containsExactlyElementsOf(docs("[{on: ['shard1', 'shard2']}, {n: 3}]"));
        assertThat(db.config("{find: 'mongos'}")).hasSizeGreaterThanOrEqualTo(2);
        assertThat(db.config("{listCollections: 1, nameOnly: true, filter: {name: 'chunks'}}"))
                .containsExactly(doc("{name: 'chunks', type: 'collection'}"));
        assertThat(db.config("{listIndexes: 'chunks'}")).hasSize(1);
        assertThat(admin.batch("{listCollections: 1}")).isEmpty();
        assertThat(admin.batch("{find: 'system.users'}")).isEmpty();
        assertThat(Db.strings(admin.batch("{find: 'system.version'}"), "_id"))
                .containsExactly("featureCompatibilityVersion");
        assertThat(admin.ok("{dbStats: 1}")).containsAllEntriesOf(doc("{db: 'admin', objects: 0}"));
        assertThat(onAdmin("[{$documents: [{a: 1}]}]")).containsExactly(doc("{a: 1}"));
        admin.refuses(115, "{find: 'system.keys'}");
        db.sibling("local").refuses(115, "{find: 'oplog.rs'}");
    }

    @Test
    void theHomeRunsOnlyWhatItHoldsInFull() {
        String job = "map: 'function() { emit(0, 1) }', reduce: 'function(k, v) { return Array.sum(v) }'";
        assertThat(Db.documents(db.ok("{mapReduce: 'plain', " + job + ", out: {inline: 1}}"), "results"))
                .containsExactly(doc("{_id: 0.0, value: 1.0}"));
        db.ok("{create: 'v', viewOn: 'c'}");
        for (String source : List.of("c", "v")) {
            db.refuses(115, "{mapReduce: '" + source + "', " + job + ", out: {inline: 1}}");
        }
        for (String out : List.of("'c'", "{merge: 'c'}", "{replace: 'x', db: 'other'}")) {
            db.refuses(115, "{mapReduce: 'plain', " + job + ", out: " + out + "}");
        }
        db.refuses(115, "{convertToCapped: 'c', size: 4096}");
        db.refuses(48, "{cloneCollectionAsCapped: 'plain', toCollection: 'c', size: 4096}");
        db.ok("{convertToCapped: 'plain', size: 4096}");
        assertThat(db.definition(shard("shard1"), "plain").getDocument("options"))
                .containsKey("capped");
        db.ok("{createIndexes: 'fs.chunks', indexes: [{key: {files_id: 1, n: 1}, name: 'f'}]}");
        db.ok("{insert: 'fs.chunks', documents: [{files_id: 1, n: 0, data: BinData(0, 'YQ==')}]}");
        assertThat(db.ok("{filemd5: 1}").getString("md5").getValue()).isEqualTo("0cc175b9c0f1b6a831c399e269772661");
        db.admin("{shardCollection: '@.fs.chunks', key: {files_id: 1, n: 1}}");
        db.refuses(115, "{filemd5: 1}");
        db.ok("{planCacheSetFilter: 'c', query: {k: 1}, indexes: ['k_1']}");
        assertThat(shard("shard2")
                        .getDatabase(db.name())
                        .runCommand(doc("{planCacheListFilters: 'c'}"), BsonDocument.class)
                        .getArray("filters"))
                .hasSize(1);
    }

    private static boolean shard1Lists(String pipeline) {
        return shard("shard1").getDatabase("admin").aggregate(docs(pipeline)).first() != null;
    }

    private List<BsonDocument> onAdmin(String pipeline) {
        return Db.documents(
                db.admin("{aggregate: 1, cursor: {}, pipeline: " + pipeline + "}")
                        .getDocument("cursor"),
                "firstBatch");
    }

    private void assertSame(String command, String... fields) {
        BsonDocument expected =
                oracle().getDatabase(db.name()).runCommand(doc(command.replace("@", db.name())), BsonDocument.class);
        BsonDocument actual = db.ok(command);
        for (String field : fields) {
            assertThat(actual.getNumber(field).doubleValue())
                    .as("%s of %s", field, command)
                    .isEqualTo(expected.getNumber(field).doubleValue());
        }
    }
}
