package io.shardgate.proxy.client;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.WireClient.body;
import static io.shardgate.proxy.wire.Answers.batch;
import static io.shardgate.proxy.wire.Answers.code;
import static io.shardgate.proxy.wire.Answers.cursorId;
import static io.shardgate.proxy.wire.Answers.ok;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.ClientSession;
import com.mongodb.client.MongoClient;
import com.mongodb.client.MongoClients;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** What ends, and what goes on, when a client's connection closes. */
class DisconnectIT {
    /** Scanning a shard with it takes a minute, far longer than any test waits. */
    private static final String SLOW = "$where: 'sleep(100) || true'";

    private static final Twin TWIN = Twin.ranged()
            .insert(IntStream.range(0, 1800)
                    .mapToObj(i -> doc("{_id: %s, k: %s}", i, i % 3 * 10))
                    .toList());

    private final String comment = TestCluster.uniqueName("disconnect");
    private final String session = "lsid: {id: UUID('" + UUID.randomUUID() + "')}";
    private final WireClient client = connect();

    @AfterEach
    void disconnect() {
        client.close();
    }

    @ParameterizedTest
    @CsvSource(
            delimiter = '|',
            quoteCharacter = '"',
            value = {
                "1 | find: '%s', filter: {k: 10, %s}, batchSize: 1000",
                "3 | find: '%s', filter: {%s}, batchSize: 1000",
                "3 | count: '%s', query: {%s}"
            })
    void aReadStops(int shards, String read) {
        send("{" + read + ", comment: '%s'}", TWIN.name(), SLOW, comment);
        await().until(() -> count("op") == shards);
        client.close();
        awaitNothingLeft();
        assertThat(TWIN.sharded().countDocuments()).isEqualTo(1800);
    }

    @ParameterizedTest
    @CsvSource(
            delimiter = '|',
            value = {"1 | k: 10,", "3 | k: {$gte: 0},"})
    void aGetMoreStopsAndLosesItsCursor(int shards, String filter) {
        long id = cursorId(client.run(
                Twin.DATABASE,
                "{find: '%s', filter: {%s %s}, batchSize: 0, comment: '%s'}",
                TWIN.name(),
                filter,
                SLOW,
                comment));
        send("{getMore: NumberLong('%s'), collection: '%s'}", id, TWIN.name());
        await().until(() -> count("op") == shards);
        client.close();
        awaitNothingLeft();
        assertThat(code(getMoreElsewhere(id))).isEqualTo(43);
    }

    @ParameterizedTest
    @ValueSource(strings = {"{k: 10}", "{}"})
    void noCursorIsLeftWhenTheReplyAndTheCloseCross(String filter) {
        for (int i = 0; i < 20; i++) {
            try (WireClient hasty = connect()) {
                BsonDocument find = doc("{find: '%s', filter: %s, comment: '%s'}", TWIN.name(), filter, comment);
                // Unacknowledged, since a reply that the router has sent leaves a cursor that the client might use.
                hasty.send(hasty.message(2, body(Twin.DATABASE, find)));
                if (i % 2 == 0) {
                    ok(hasty.run("admin", "{ping: 1}"));
                }
            }
        }
        awaitNothingLeft();
    }

    @Test
    void aCursorOutlivesTheConnectionThatOpenedIt() {
        double connections = TestCluster.router().metric("shardgate_client_connections");
        long id = open();
        client.close();
        await().until(() -> TestCluster.router().metric("shardgate_client_connections") <= connections);
        assertThat(batch(getMoreElsewhere(id))).hasSize(1799);
    }

    @Test
    void aWriteRunsToItsEnd() {
        Twin twin = Twin.ranged().insert(docs("[{k: 1}, {k: 2}, {k: 11}, {k: 12}]"));
        MongoClient shard = TestCluster.shard("shard0");
        // The lock keeps the write running until the client has gone, and its sleep for a while after that.
        try (ClientSession lock = shard.startSession()) {
            lock.startTransaction();
            twin.on(shard).updateOne(lock, doc("{k: 1}"), doc("{$set: {locked: 1}}"));
            send(
                    "{update: '%s', updates: [{q: {$where: 'sleep(600) || true'}, u: {$set: {done: 1}}, multi: true}], comment: '%s'}",
                    twin.name(), comment);
            await().pollInterval(Duration.ofMillis(20)).until(() -> count("op") > 0);
            client.close();
            lock.abortTransaction();
        }

        await().until(() -> twin.sharded().countDocuments(doc("{done: 1}")) == 4);
    }

    @Test
    void aLoadBalancedConnectionTakesItsCursorsAndTransactionsWithIt() {
        Twin twin = Twin.ranged();
        assertThat(ok(client.run("admin", "{hello: 1, loadBalanced: true}"))).containsKey("serviceId");
        long id = open();
        String transaction = session + ", txnNumber: NumberLong(1), autocommit: false";
        ok(client.run(
                Twin.DATABASE,
                "{insert: '%s', documents: [{_id: 1, k: 1}], startTransaction: true, %s}",
                twin.name(),
                transaction));
        client.close();
        awaitNothingLeft();
        assertThat(code(getMoreElsewhere(id))).isEqualTo(43);
        try (WireClient other = connect()) {
            // It waits for the transaction's lock, and would be a duplicate had that committed.
            assertThat(ok(other.run(
                            Twin.DATABASE,
                            "{insert: '%s', documents: [{_id: 1, k: 1}], maxTimeMS: 20000}",
                            twin.name())))
                    .doesNotContainKey("writeErrors");
            assertThat(code(other.run("admin", "{commitTransaction: 1, %s}", transaction)))
                    .isEqualTo(251);
        }
    }

    @Test
    void aDriverWorksInLoadBalancedMode() {
        try (MongoClient driver = MongoClients.create(TestCluster.router().uri() + "/?loadBalanced=true");
                ClientSession own = driver.startSession()) {
            assertThat(own.withTransaction(
                            () -> TWIN.on(driver).find(own).batchSize(500).into(new ArrayList<>())))
                    .hasSize(1800);
        }
    }

    private long open() {
        return cursorId(client.run(Twin.DATABASE, "{find: '%s', batchSize: 1, comment: '%s'}", TWIN.name(), comment));
    }

    private void send(String json, Object... arguments) {
        client.send(client.message(0, body(Twin.DATABASE, doc(json, arguments))));
    }

    private static BsonDocument getMoreElsewhere(long id) {
        try (WireClient other = connect()) {
            return other.run(Twin.DATABASE, "{getMore: NumberLong('%s'), collection: '%s'}", id, TWIN.name());
        }
    }

    private void awaitNothingLeft() {
        await().atMost(Duration.ofSeconds(20)).until(() -> count("op") + count("idleCursor") == 0);
    }

    /** How many operations or idle cursors of this test the shards have. */
    private int count(String type) {
        List<BsonDocument> pipeline = docs(
                "[{$currentOp: {idleCursors: true}}, {$match: {type: '%s', $or: [{'command.comment': '%s'}, {'cursor.originatingCommand.comment': '%s'}]}}]",
                type, comment, comment);
        return TestCluster.countOnShards(pipeline);
    }

    private static WireClient connect() {
        return new WireClient(TestCluster.router().address());
    }
}
