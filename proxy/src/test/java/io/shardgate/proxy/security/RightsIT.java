package io.shardgate.proxy.security;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.TestUsers.APP;
import static io.shardgate.proxy.TestUsers.OPERATOR;
import static io.shardgate.proxy.wire.Answers.batch;
import static io.shardgate.proxy.wire.Answers.code;
import static io.shardgate.proxy.wire.Answers.cursorId;
import static io.shardgate.proxy.wire.Answers.ok;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import com.mongodb.client.MongoCursor;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.Background;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.TestUsers;
import io.shardgate.proxy.Valve;
import io.shardgate.proxy.WireClient;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** What one user can and cannot reach. */
class RightsIT extends OnShop {
    private static final String LSID = "lsid: {id: UUID('00000000-0000-4000-8000-00000000000%s')}";

    @Test
    void everyCommandHasItsRightsDefined() {
        WireClient root = as(TestUsers.ROOT);
        for (String name : ok(root.run("admin", "{listCommands: 1}"))
                .getDocument("commands")
                .keySet()) {
            if (!name.equals("logout")) {
                assertThat(root.run("admin", "{%s: true}", name).toJson()).doesNotContain("no right is defined");
            }
        }
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '"', textBlock = """
            shop    | {insert: 'orders', documents: [{k: 1}]}
            shop    | {findAndModify: 'orders', query: {_id: 2}, remove: true}
            shop    | {drop: 'orders'}
            shop    | {dropDatabase: 1}
            shop    | {createIndexes: 'orders', indexes: [{key: {a: 1}, name: 'a'}]}
            shop    | {dropIndexes: 'orders', index: '*'}
            shop    | {collMod: 'orders'}
            shop    | {create: 'view', viewOn: 'orders'}
            shop    | {aggregate: 'orders', cursor: {}, pipeline: [{$out: 'copy'}]}
            shop    | {aggregate: 'orders', cursor: {}, pipeline: [{$merge: {into: {db: 'fresh', coll: 'c'}}}]}
            fresh   | {insert: 'c', documents: [{}]}
            fresh   | {mapReduce: 1, out: 'x'}
            fresh   | {aggregate: 1, cursor: {}, pipeline: [{$documents: []}, {$merge: {into: {db: 'shop', coll: 'x'}}}]}
            payroll | {find: 'c'}
            payroll | {aggregate: 'c', cursor: {}, pipeline: [{$changeStream: {}}]}
            payroll | {dbStats: 1}
            config  | {find: 'chunks'}
            admin   | {aggregate: 1, cursor: {}, pipeline: [{$changeStream: {allChangesForCluster: true}}]}
            admin   | {aggregate: 1, cursor: {}, pipeline: [{$shardedDataDistribution: {}}]}
            admin   | {renameCollection: 'shop.orders', to: 'shop.other'}
            admin   | {addShard: 'mongodb://127.0.0.1:1'}
            admin   | {listShards: 1}
            admin   | {enableSharding: 'fresh'}
            admin   | {shardCollection: 'shop.other', key: {k: 1}}
            admin   | {split: 'shop.orders', middle: {k: 5}}
            admin   | {moveRange: 'shop.orders', min: {k: 99}, toShard: 'shard0'}
            admin   | {balancerStart: 1}
            admin   | {balancerStop: 1}
            admin   | {balancerCollectionStatus: 'shop.orders'}
            admin   | {configureCollectionBalancing: 'shop.orders', chunkSize: 1}
            config  | {update: 'settings', updates: [{q: {_id: 'chunksize'}, u: {$set: {value: 1}}}]}
            config  | {update: 'collections', updates: [{q: {_id: 'shop.orders'}, u: {$set: {noBalance: true}}}]}
            admin   | {listDatabases: 1, authorizedDatabases: false}
            admin   | {currentOp: 1}
            admin   | {killAllSessions: []}
            admin   | {serverStatus: 1}
            admin   | {getLog: 'global'}
            """)
    void aReaderIsRefusedAllElseAndChangesNothing(String database, String command) {
        double version = router.metric("shardgate_map_version");

        assertThat(code(as(READER).run(database, command))).isEqualTo(13);

        assertThat(router.metric("shardgate_map_version")).isEqualTo(version);
        assertThat(batch(as(READER).run("shop", "{find: 'orders', filter: {_id: {$lte: 3}}}")))
                .hasSize(3);
    }

    @Test
    void aWriteAcrossShardsIsRefusedAsOneCommand() {
        for (String write : List.of(
                "{insert: 'orders', documents: [{k: 1}, {k: 11}], ordered: false}",
                "{delete: 'orders', deletes: [{q: {_id: 2}, limit: 1}]}")) {
            assertThat(as(READER).run("shop", write)).containsAllEntriesOf(doc("{ok: 0.0, code: 13}"));
        }
    }

    @Test
    void eachUserSeesItsOwnRolesAndDatabases() {
        WireClient reader = as(READER);
        assertThat(reader.run("admin", "{connectionStatus: 1}").getDocument("authInfo"))
                .isEqualTo(
                        doc(
                                "{authenticatedUsers: [{user: 'reader', db: 'admin'}], authenticatedUserRoles: [{role: 'read', db: 'shop'}]}"));
        assertThat(reader.run("admin", "{listDatabases: 1, nameOnly: true}").getArray("databases"))
                .containsExactly(doc("{name: 'shop'}"));
        assertThat(as(OPERATOR)
                        .run("admin", "{listDatabases: 1, nameOnly: true}")
                        .getArray("databases"))
                .contains(doc("{name: 'payroll'}"));
        ok(as(OPERATOR).run("config", "{find: 'chunks'}"));
        ok(as(OPERATOR).run("admin", "{serverStatus: 1}"));
        ok(as(OPERATOR).run("admin", "{balancerStop: 1}"));
        ok(as(OPERATOR).run("admin", "{balancerCollectionStatus: 'shop.orders'}"));
        ok(as(OPERATOR)
                .run("config", "{update: 'settings', updates: [{q: {_id: 'chunksize'}, u: {$unset: {value: 1}}}]}"));
        ok(reader.run("admin", "{logout: 1}"));
        assertThat(code(reader.run("shop", "{find: 'orders'}"))).isEqualTo(13);
    }

    @Test
    void aPlainRoleIsEnoughForOrdinaryWorkInRealOrder() {
        try (MongoClient clerk = MongoClients.create(uri(CLERK))) {
            router.admin("{shardCollection: 'shop.big', key: {k: 'hashed'}}");
            MongoCollection<BsonDocument> big = clerk.getDatabase("shop").getCollection("big", BsonDocument.class);
            try (MongoCursor<BsonDocument> stream =
                    big.watch().withDocumentClass(BsonDocument.class).cursor()) {
                IntStream.range(0, 20)
                        .forEach(id -> big.insertOne(doc("{_id: %s, k: %s, text: '%s'}", id, id, "x".repeat(500_000))));
                assertThat(Stream.generate(stream::next)
                                .limit(20)
                                .map(event -> event.getDocument("documentKey")
                                        .getInt32("_id")
                                        .getValue()))
                        .isEqualTo(IntStream.range(0, 20).boxed().toList());
            }
            big.aggregate(docs("[{$set: {a: 1}}, {$sort: {a: 1}}, {$out: 'copy'}]"))
                    .toCollection();
            assertThat(clerk.getDatabase("shop").getCollection("copy").countDocuments())
                    .isEqualTo(20);
            clerk.getDatabase("admin").runCommand(doc("{renameCollection: 'shop.big', to: 'shop.bigger'}"));
            clerk.getDatabase("shop").getCollection("bigger").drop();
        }
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '"', textBlock = """
            shardgate | {find: 'fence'}
            Shardgate | {insert: 'intents', documents: [{}]}
            shardgate | {listCollections: 1}
            shardgate | {dataSize: 'payroll.c'}
            shardgate | {killCursors: 'fence', cursors: []}
            shardgate | {aggregate: 1, cursor: {}, pipeline: [{$changeStream: {}}]}
            shardgate | {create: 'view', viewOn: 'fence'}
            shardgate | {explain: {find: 'fence'}}
            local     | {find: 'oplog.rs'}
            shop      | {aggregate: 'plain', cursor: {}, pipeline: [{$lookup: {from: {db: 'shardgate', coll: 'fence'}, pipeline: [], as: 'j'}}]}
            shop      | {aggregate: 'plain', cursor: {}, pipeline: [{$lookup: {from: {db: 'local', coll: 'oplog.rs'}, pipeline: [], as: 'j'}}]}
            shop      | {aggregate: 'orders', cursor: {}, pipeline: [{$out: {db: 'shardgate', coll: 'intents'}}]}
            shop      | {aggregate: 'plain', cursor: {}, pipeline: [{$merge: {into: {db: 'shardgate', coll: 'intents'}}}]}
            shop      | {create: 'view', viewOn: 'plain', pipeline: [{$lookup: {from: {db: 'shardgate', coll: 'fence'}, pipeline: [], as: 'j'}}]}
            shop      | {dataSize: 'shardgate.fence'}
            config    | {aggregate: 'shards', cursor: {}, pipeline: [{$unionWith: 'fence'}]}
            admin     | {aggregate: 1, cursor: {}, pipeline: [{$currentOp: {}}, {$unionWith: 'fence'}]}
            admin     | {renameCollection: 'shardgate.fence', to: 'shop.fence'}
            admin     | {renameCollection: 'shop.plain', to: 'shardgate.intents', dropTarget: true}
            admin     | {applyOps: [{op: 'd', ns: 'shardgate.fence', o: {_id: 'fence'}}]}
            """)
    void notEvenRootReachesTheRoutersRecords(String database, String command) {
        assertThat(code(as(TestUsers.ROOT).run(database, command))).isIn(13, 73, 115);
    }

    @Test
    void aCursorIsItsUsersAlone() {
        WireClient owner = as(READER);
        WireClient other = as(CLERK);
        String session = LSID.formatted(1);
        long id = cursorId(owner.run("shop", "{find: 'orders', batchSize: 1, %s}", session));
        String getMore = "{getMore: NumberLong('" + id + "'), collection: 'orders', batchSize: 1, " + session + "}";

        assertThat(code(other.run("shop", getMore))).isEqualTo(13);
        assertThat(code(other.run("shop", "{killCursors: 'orders', cursors: [NumberLong('%s')]}", id)))
                .isEqualTo(13);
        ok(other.run("admin", "{killSessions: []}"));
        ok(other.run("admin", "{endSessions: [%s]}", session.substring("lsid: ".length())));

        assertThat(batch(owner.run("shop", getMore))).hasSize(1);
        ok(as(TestUsers.ROOT).run("admin", "{killAllSessions: [{user: 'reader', db: 'admin'}]}"));
        assertThat(code(owner.run("shop", getMore))).isEqualTo(43);
    }

    @Test
    void anotherUserWithTheSameSessionIdHasAnotherSession() {
        WireClient owner = as(APP);
        WireClient other = as(TestUsers.ROOT);
        String transaction = LSID.formatted(2) + ", txnNumber: NumberLong(1), autocommit: false";
        BsonDocument token = ok(owner.run(
                        "shop",
                        "{insert: 'orders', documents: [{_id: 10, k: 1}, {_id: 11, k: 11}], startTransaction: true, %s}",
                        transaction))
                .getDocument("recoveryToken");

        assertThat(code(other.run("shop", "{find: 'orders', %s}", transaction))).isEqualTo(251);
        for (String end : List.of("commitTransaction", "abortTransaction")) {
            assertThat(code(other.run("admin", "{%s: 1, recoveryToken: %s, %s}", end, token.toJson(), transaction)))
                    .isEqualTo(251);
        }
        ok(owner.run("admin", "{commitTransaction: 1, %s}", transaction));

        String write =
                "{findAndModify: 'orders', query: {_id: 11}, update: {$inc: {n: 1}}, new: true, txnNumber: NumberLong(1), "
                        + LSID.formatted(3) + "}";
        assertThat(Stream.of(owner, other, owner)
                        .map(client -> ok(client.run("shop", write))
                                .getDocument("value")
                                .getInt32("n")
                                .getValue()))
                .containsExactly(1, 2, 1);
    }

    @Test
    void imagesThatAUserHasTamperedWithAreNotWrittenAgain() {
        Valve valve = new Valve();
        try (TestRouter slow = new TestRouter(sets.map(), Map.of(), () -> settings, valve);
                MongoClient decider =
                        MongoClients.create(TestUsers.uri(sets.shards().get("shard0"), TestUsers.ROOT));
                MongoClient participant =
                        MongoClients.create(TestUsers.uri(sets.shards().get("shard1"), TestUsers.ROOT))) {
            WireClient owner = as(APP, slow);
            String transaction = LSID.formatted(4) + ", txnNumber: NumberLong(1), autocommit: false";
            ok(owner.run(
                    "shop",
                    "{insert: 'orders', documents: [{_id: 20, k: 1}, {_id: 21, k: 11}], startTransaction: true, %s}",
                    transaction));
            Valve.Rule held = valve.hold(
                    (shard, command) -> shard.equals("shard1") && command.name().equals("commitTransaction"));
            CompletableFuture<BsonDocument> commit =
                    Background.start(() -> owner.run("admin", "{commitTransaction: 1, %s}", transaction));
            held.awaitCaught(1);

            byte[] forged = WireClient.concat(
                    Doc.of("ns", "payroll.c", "id", 99, "deleted", false).toBytes(),
                    Doc.of("_id", 99).toBytes());
            decider.getDatabase("shardgate")
                    .getCollection("decisions")
                    .updateOne(
                            doc("{_id: /^0+40+80+4@.*shard1/}"),
                            Doc.of("$set", Doc.of("data", forged)).toBson());
            participant.getDatabase("admin").runCommand(doc("{killAllSessions: [{user: 'app', db: 'admin'}]}"));
            held.open();

            assertThat(commit.join().getString("errmsg").getValue()).contains("an operator must choose");
            assertThat(participant.getDatabase("payroll").getCollection("c").countDocuments(doc("{_id: 99}")))
                    .isZero();
        }
    }
}
