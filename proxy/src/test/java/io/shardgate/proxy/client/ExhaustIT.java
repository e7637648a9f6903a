package io.shardgate.proxy.client;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.WireClient.body;
import static io.shardgate.proxy.wire.Answers.batch;
import static io.shardgate.proxy.wire.Answers.code;
import static io.shardgate.proxy.wire.Answers.cursorId;
import static io.shardgate.proxy.wire.Answers.ok;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.bson.BsonValue;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Cursors whose batches follow each other unasked. */
class ExhaustIT {
    private static final int EXHAUST_ALLOWED = 1 << 16;
    private static final int MORE_TO_COME = 2;
    private static final Twin TWIN = Twin.ranged()
            .insert(IntStream.range(0, 30)
                    .mapToObj(i -> doc("{_id: %s, k: %s}", i, i))
                    .toList());

    private final WireClient client = new WireClient(TestCluster.router().address());

    @AfterEach
    void disconnect() {
        client.close();
    }

    @ParameterizedTest
    @ValueSource(strings = {"{k: {$lt: 10}}", "{}"})
    void oneGetMoreBringsEveryBatch(String filter) {
        List<BsonValue> found = new ArrayList<>();
        exhaust(TWIN.name(), "filter: " + filter + ", sort: {k: 1}");
        int previous = client.lastId();
        WireClient.Message reply;
        do {
            reply = client.receive();
            assertThat(reply.responseTo()).isEqualTo(previous);
            assertThat(reply.flags()).isEqualTo(cursorId(reply.body()) == 0 ? 0 : MORE_TO_COME);
            found.addAll(batch(reply.body()));
            previous = reply.id();
        } while (reply.flags() != 0);
        assertThat(found)
                .isEqualTo(TWIN.oracle().find(doc(filter)).sort(doc("{k: 1}")).into(new ArrayList<>()));
        ok(client.run("admin", "{ping: 1}"));
    }

    @Test
    void anErrorEndsIt() {
        exhaust(TWIN.name(), "filter: {k: {$lt: 10}, $expr: {$divide: [1, {$subtract: ['$k', 7]}]}}");
        assertThat(client.receive().flags()).isEqualTo(MORE_TO_COME);
        WireClient.Message reply = client.receive();
        assertThat(code(reply.body())).isNotZero();
        assertThat(reply.flags()).isZero();
    }

    @Test
    void aTailableCursorStopsAtItsFirstEmptyBatch() {
        String capped = TestCluster.uniqueName("capped");
        ok(client.run(Twin.DATABASE, "{create: '%s', capped: true, size: 4096}", capped));
        ok(client.run(Twin.DATABASE, "{insert: '%s', documents: [{}]}", capped));
        exhaust(capped, "tailable: true");
        assertThat(batch(client.receive().body())).hasSize(1);
        WireClient.Message reply = client.receive();
        assertThat(reply.flags()).isZero();
        ok(client.run(
                Twin.DATABASE, "{killCursors: '%s', cursors: [NumberLong('%s')]}", capped, cursorId(reply.body())));
    }

    private void exhaust(String collection, String options) {
        long id = cursorId(client.run(Twin.DATABASE, "{find: '%s', batchSize: 0, %s}", collection, options));
        BsonDocument getMore = doc("{getMore: NumberLong('%s'), collection: '%s', batchSize: 4}", id, collection);
        client.send(client.message(EXHAUST_ALLOWED, body(Twin.DATABASE, getMore)));
    }
}
