package io.shardgate.proxy.client;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.wire.Answers.code;
import static io.shardgate.proxy.wire.Answers.ok;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.ConnectionString;
import com.mongodb.MongoClientSettings;
import com.mongodb.ServerApi;
import com.mongodb.ServerApiVersion;
import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import com.mongodb.client.MongoCollection;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import java.util.ArrayList;
import java.util.UUID;
import org.bson.BsonDocument;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** The router refuses what a replica set refuses, and nothing for what it adds itself. */
class StableApiIT {
    private static final String STRICT = "apiVersion: '1', apiStrict: true";
    private static final Twin TWIN = Twin.ranged().insert(docs("[{_id: 1, k: 1}, {_id: 2, k: 15}]"));

    @ParameterizedTest
    @ValueSource(
            strings = {
                "ping: 1, apiVersion: '2'",
                "ping: 1, apiVersion: 1",
                "ping: 1, apiStrict: false",
                "ping: 1, apiDeprecationErrors: true",
                "ping: 1, apiVersion: '1', apiStrict: 1",
                "hello: 1, apiVersion: '2'",
                "find: 'C', apiVersion: '2'",
                "buildInfo: 1, apiVersion: '1'",
                "hello: 1, S",
                "isMaster: 1, S",
                "ping: 1, S",
                "buildInfo: 1, S",
                "serverStatus: 1, S",
                "startSession: 1, S",
                "noSuchCommand: 1, S",
                "listCollections: 1, S",
                "listIndexes: 'C', S",
                "count: 'C', S",
                "distinct: 'C', key: 'k', S",
                "distinct: 'C', key: 'k', query: {k: 1}, S",
                "find: 'C', sort: {k: -1}, S",
                "find: 'C', showRecordId: true, S",
                "find: 'C', returnKey: false, S",
                "find: 'C', noCursorTimeout: false, S",
                "find: 'C', allowPartialResults: true, S",
                "findandmodify: 'C', query: {k: 3}, remove: true, S",
                "aggregate: 'C', pipeline: [{$sort: {k: -1}}], cursor: {}, S",
                "aggregate: 'C', pipeline: [{$indexStats: {}}], cursor: {}, S",
                "aggregate: 'C', pipeline: [{$collStats: {storageStats: {}}}], cursor: {}, S",
                "aggregate: 'C', pipeline: [{$group: {_id: '$a', n: {$avg: '$k'}, all: {$push: '$k'}}}], cursor: {}, S",
                "aggregate: 'C', pipeline: [{$facet: {a: [{$sort: {k: 1}}], b: [{$count: 'n'}]}}], cursor: {}, S",
                "aggregate: 'C', pipeline: [{$sample: {size: 1}}, {$unionWith: 'C'}], cursor: {}, S",
                "aggregate: 'C', pipeline: [{$sortByCount: '$k'}, {$out: 'strictOut'}], cursor: {}, S",
                "aggregate: 'C', pipeline: [], explain: true, S",
                "aggregate: 'C', pipeline: [{$changeStream: {showExpandedEvents: true}}], cursor: {}, S",
                "createIndexes: 'C', indexes: [{key: {a: 1}, name: 'a', sparse: true}], S"
            })
    void answersAsAReplicaSetDoes(String fields) {
        BsonDocument command =
                doc("{" + fields.replace("'C'", "'" + TWIN.name() + "'").replaceAll("S$", STRICT) + "}");
        try (WireClient router = new WireClient(TestCluster.router().address());
                WireClient oracle = new WireClient(TestCluster.oracleAddress())) {
            assertThat(code(router.run(Twin.DATABASE, command))).isEqualTo(code(oracle.run(Twin.DATABASE, command)));
        }
    }

    @Test
    void aStrictClientChangesKeysAndCommitsAcrossShards() {
        Twin twin = Twin.ranged();
        MongoClientSettings settings = MongoClientSettings.builder()
                .applyConnectionString(new ConnectionString(TestCluster.router().uri()))
                .serverApi(ServerApi.builder()
                        .version(ServerApiVersion.V1)
                        .strict(true)
                        .deprecationErrors(true)
                        .build())
                .build();
        try (MongoClient strict = MongoClients.create(settings);
                ClientSession session = strict.startSession();
                var changes = twin.on(strict).watch().cursor()) {
            MongoCollection<BsonDocument> items = twin.on(strict);
            items.insertMany(docs("[{_id: 1, k: 1}, {_id: 2, k: 11}, {_id: 3, k: 21}]"));
            items.updateOne(doc("{k: 1}"), doc("{$set: {k: 12}}"));
            items.findOneAndUpdate(doc("{_id: 3}"), doc("{$set: {a: 1}}"));
            session.withTransaction(() -> {
                items.updateOne(session, doc("{k: 11}"), doc("{$set: {k: 2}}"));
                items.updateMany(session, doc("{}"), doc("{$inc: {a: 1}}"));
                return items.deleteOne(session, doc("{_id: 1}"));
            });
            assertThat(items.find().sort(doc("{k: -1}")).batchSize(1).into(new ArrayList<>()))
                    .isEqualTo(docs("[{_id: 3, k: 21, a: 2}, {_id: 2, k: 2, a: 1}]"));
            assertThat(changes.next().getOperationTypeString()).isEqualTo("insert");
        }
        twin.assertPlaced();
    }

    @Test
    void aTransactionKeepsItsParameters() {
        String fields = "lsid: {id: UUID('" + UUID.randomUUID() + "')}, txnNumber: NumberLong(1), autocommit: false";
        try (WireClient client = new WireClient(TestCluster.router().address())) {
            ok(client.run(Twin.DATABASE, "{find: '%s', startTransaction: true, %s, %s}", TWIN.name(), fields, STRICT));
            assertThat(code(client.run(Twin.DATABASE, "{find: '%s', %s}", TWIN.name(), fields)))
                    .isEqualTo(347);
            ok(client.run("admin", "{commitTransaction: 1, %s, %s}", fields, STRICT));
        }
    }
}
