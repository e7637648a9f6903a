package io.shardgate.proxy.admin;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.TestCluster.SHARDS;
import static io.shardgate.proxy.TestCluster.router;
import static io.shardgate.proxy.TestCluster.secondRouter;
import static io.shardgate.proxy.TestCluster.shard;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.proxy.Background;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Valve;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class DdlIT {
    private final Db db = Db.fresh();

    private void shardOverTwo() {
        db.admin("{shardCollection: '@.c', key: {k: 1}}");
        db.admin("{moveRange: '@.c', min: {k: 10}, toShard: 'shard2'}");
    }

    @Test
    void theFirstWriteChoosesAHomeForGood() {
        Db other = db.sibling(db.name() + "new");
        assertThat(other.batch("{find: 'c'}")).isEmpty();
        assertThat(other.config("{find: 'databases', filter: {_id: '@'}}")).isEmpty();
        CompletableFuture<?> rival =
                Background.start(() -> other.through(secondRouter()).ok("{insert: 'c', documents: [{_id: 1}]}"));
        other.ok("{insert: 'c', documents: [{_id: 2}]}");
        rival.join();
        String home = Db.strings(other.config("{find: 'databases', filter: {_id: '@'}}"), "primary")
                .get(0);
        assertThat(other.stored(shard(home), "c")).hasSize(2);

        other.ok("{dropDatabase: 1}");
        assertThat(db.databases()).doesNotContain(other.name());
        other.adminRefuses(48, "{enableSharding: '@', primaryShard: '%s'}", SHARDS.get((SHARDS.indexOf(home) + 1) % 3));
        other.admin("{enableSharding: '@', primaryShard: '%s'}", home);
        other.ok("{insert: 'c', documents: [{_id: 3}]}");
        assertThat(other.stored(shard(home), "c")).containsExactly(doc("{_id: 3}"));
        db.adminRefuses(70, "{enableSharding: '@x', primaryShard: 'nowhere'}");
        db.sibling(db.name().toUpperCase(Locale.ROOT)).refuses(13297, "{insert: 'c', documents: [{}]}");
    }

    @Test
    void buildsChangesAndDropsIndexesEverywhere() {
        shardOverTwo();
        db.ok(
                "{createIndexes: 'c', indexes: [{key: {k: 1, u: 1}, name: 'u', unique: true}, {key: {t: 1}, name: 't', expireAfterSeconds: 5}]}");
        db.ok("{collMod: 'c', index: {name: 't', expireAfterSeconds: 50}, validator: {k: {$type: 'int'}}}");
        assertThat(db.commonDefinition("c")
                        .getDocument("indexes")
                        .getDocument("t")
                        .getNumber("expireAfterSeconds")
                        .intValue())
                .isEqualTo(50);
        db.refuses(121, "{insert: 'c', documents: [{k: 'text'}]}");
        assertThat(Db.strings(db.batch("{listIndexes: 'c'}"), "name")).containsExactly("_id_", "k_1", "u", "t");
        db.ok("{dropIndexes: 'c', index: 'u'}");
        db.refuses(27, "{dropIndexes: 'c', index: 'u'}");
        db.refuses(115, "{collMod: 'c', index: {name: 't', prepareUnique: true}}");
        db.refuses(72, "{collMod: 'c', changeStreamPreAndPostImages: {enabled: false}}");
        assertThat(db.commonIndexes("c")).containsExactlyInAnyOrder("_id_", "k_1", "t");
    }

    @Test
    void aRefusedOrFailedBuildLeavesNothing() {
        shardOverTwo();
        db.refuses(
                67,
                "{createIndexes: 'c', indexes: [{key: {a: 1}, name: 'a'}, {key: {u: 1, k: 1}, name: 'u', unique: true}]}");
        db.refuses(
                67,
                "{createIndexes: 'c', indexes: [{key: {k: 1}, name: 'u', unique: true, collation: {locale: 'fr'}}]}");
        db.ok(
                "{insert: 'c', documents: [{k: 1, home: 1}, {k: 1, home: 2, away: 1}, {k: 1, home: 2}, {k: 20}, {k: 20, home: 1}]}");
        db.refuses(
                11000,
                "{createIndexes: 'c', indexes: [{key: {k: 1}, name: 'k_1'}, {key: {k: 1, home: 1}, name: 'u', unique: true}]}");
        db.refuses(11000, "{createIndexes: 'c', indexes: [{key: {k: 1, away: 1}, name: 'u', unique: true}]}");
        assertThat(db.commonIndexes("c")).containsExactlyInAnyOrder("_id_", "k_1");
    }

    @Test
    void aFailedBuildSparesAnotherOfTheSameName() {
        shardOverTwo();
        Valve valve = new Valve();
        try (TestRouter slow = new TestRouter(TestCluster.map(), Map.of(), valve)) {
            valve.hold(
                    (shard, command) -> shard.equals("shard1") && command.name().equals("createIndexes"));
            CompletableFuture<?> first = Background.start(() -> db.through(slow)
                    .ok("{createIndexes: 'c', indexes: [{key: {k: 1, a: 1}, name: 'i', unique: true}]}"));
            valve.awaitHeld();
            db.refuses(86, "{createIndexes: 'c', indexes: [{key: {b: 1}, name: 'i'}]}");
            valve.open();
            first.join();
        }
        assertThat(db.commonIndexes("c")).contains("i");
    }

    @Test
    void createsListsAndRenames() {
        shardOverTwo();
        db.ok("{insert: 'plain', documents: [{_id: 1}]}");
        db.refuses(48, "{create: 'c'}");
        db.ok("{create: 'v', viewOn: 'renamed'}");
        db.admin("{renameCollection: '@.plain', to: '@.renamed'}");
        assertThat(db.batch("{find: 'v'}")).containsExactly(doc("{_id: 1}"));
        assertThat(secondRouter()
                        .client()
                        .getDatabase(db.name())
                        .listCollections()
                        .batchSize(1)
                        .map(each -> each.getString("name")))
                .containsExactlyInAnyOrder("c", "renamed", "v", "system.views");
        List<BsonDocument> listed = Db.documents(db.admin("{listDatabases: 1, filter: {name: '@'}}"), "databases");
        assertThat(listed)
                .singleElement()
                .satisfies(entry -> assertThat(entry.getDocument("shards")).containsOnlyKeys(SHARDS));
    }

    @ParameterizedTest
    @ValueSource(strings = {"{drop: 'c'}", "{dropDatabase: 1}"})
    void aDropReachesEveryShardAndTheMap(String drop) {
        shardOverTwo();
        db.ok("{insert: 'c', documents: [{k: 1}, {k: 20}]}");
        db.refuses(2, "{dropDatabase: 0}");
        db.refuses(115, "{drop: 'c', collectionUUID: {$uuid: '00000000-0000-4000-8000-000000000000'}}");
        assertThat(db.batch("{find: 'c'}")).hasSize(2);
        db.ok(drop);
        assertThat(db.commonDefinition("c")).isEmpty();
        assertThat(db.chunks("c")).isEmpty();
        db.through(secondRouter()).ok("{insert: 'c', documents: [{_id: 1, k: 20}]}");
        assertThat(db.stored(shard("shard1"), "c")).containsExactly(doc("{_id: 1, k: 20}"));
    }

    @Test
    void aLeftoverCopyDoesNotKeepADatabaseListed() {
        db.ok("{create: 'c'}");
        shard("shard0").getDatabase(db.name()).createCollection("c");
        assertThat(db.databases()).contains(db.name());
        db.ok("{dropDatabase: 1}");
        assertThat(db.databases()).doesNotContain(db.name());
    }

    @Test
    void showsTheMapAsConfig() {
        shardOverTwo();
        assertThat(db.config("{find: 'version'}")).hasSize(1);
        assertThat(db.config("{find: 'shards'}")).isEqualTo(Db.documents(db.admin("{listShards: 1}"), "shards"));
        assertThat(db.config("{find: 'shards', sort: {_id: -1}, skip: 1, limit: 1, projection: {_id: 1}}"))
                .containsExactly(doc("{_id: 'shard1'}"));
        assertThat(
                        db.config(
                                "{find: 'collections', filter: {_id: '@.c', dropped: {$ne: true}}, projection: {_id: 0, uuid: 0, timestamp: 0}}"))
                .containsExactly(doc("{key: {k: 1}, unique: false, dropped: false}"));
        assertThat(
                        db.config(
                                "{aggregate: 'chunks', cursor: {}, pipeline: [{$match: {ns: '@.c'}}, {$group: {_id: '$shard', n: {$sum: 1}}}]}"))
                .containsExactlyInAnyOrderElementsOf(docs("[{_id: 'shard1', n: 1}, {_id: 'shard2', n: 1}]"));
        assertThat(db.config("{find: 'tags'}")).isEmpty();
        Db config = db.sibling("config");
        assertThat(config.ok("{count: 'shards'}").getNumber("n").intValue()).isEqualTo(3);
        assertThat(config.on(router().client(), "shards").find().batchSize(1)).hasSize(3);
        config.refuses(115, "{delete: 'chunks', deletes: [{q: {}, limit: 0}]}");
    }

    @Test
    void hidesTheRoutersDatabase() {
        db.ok("{insert: 'c', documents: [{}]}");
        assertThat(shard("shard1").listDatabaseNames()).contains("shardgate");
        assertThat(db.databases()).doesNotContain("shardgate");
        for (String command : List.of(
                "{find: 'fence'}",
                "{count: 'fence'}",
                "{insert: 'x', documents: [{}]}",
                "{listCollections: 1}",
                "{listIndexes: 'fence'}",
                "{create: 'x'}",
                "{collMod: 'fence'}",
                "{drop: 'x'}",
                "{dropDatabase: 1}",
                "{aggregate: 'fence', pipeline: [], cursor: {}}")) {
            db.sibling("shardgate").refuses(13, command);
        }
        db.sibling("shardgate").refuses(73, "{aggregate: 1, pipeline: [{$changeStream: {}}], cursor: {}}");
        db.sibling("ShardGate").refuses(13, "{insert: 'x', documents: [{}]}");
        String lookup = "{$lookup: {from: {db: 'shardgate', coll: 'fence'}, pipeline: [], as: 'f'}}";
        for (String stage : List.of(
                lookup,
                "{$facet: {f: [" + lookup + "]}}",
                "{$out: {db: 'shardgate', coll: 'x'}}",
                "{$merge: {into: {db: 'shardgate', coll: 'x'}}}")) {
            db.refuses(13, "{aggregate: 'c', cursor: {}, pipeline: [" + stage + "]}");
        }
        db.refuses(13, "{create: 'v', viewOn: 'c', pipeline: [" + lookup + "]}");
        db.sibling("config").refuses(115, "{aggregate: 'shards', cursor: {}, pipeline: [{$unionWith: 'fence'}]}");
        db.adminRefuses(13, "{renameCollection: '@.c', to: 'shardgate.x'}");
        db.adminRefuses(13, "{renameCollection: 'shardgate.x', to: '@.x'}");
        db.adminRefuses(13, "{enableSharding: 'shardgate'}");
    }
}
