package io.shardgate.proxy.client;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.WireClient.body;
import static io.shardgate.proxy.WireClient.concat;
import static io.shardgate.proxy.WireClient.int32;
import static io.shardgate.proxy.wire.Answers.clusterTime;
import static io.shardgate.proxy.wire.Answers.code;
import static io.shardgate.proxy.wire.Answers.ok;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import java.time.Instant;
import java.util.List;
import org.bson.BsonDocument;
import org.bson.BsonTimestamp;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** What the router says about itself, and the times on its replies. */
class HandshakeIT {
    private static final int EXHAUST_ALLOWED = 1 << 16;
    private static final int MORE_TO_COME = 2;
    private static final String STRANGER = "{processId: ObjectId('000000000000000000000000'), counter: NumberLong(0)}";
    private static final Twin TWIN = Twin.ranged();

    private final WireClient client = new WireClient(TestCluster.router().address());

    @AfterEach
    void disconnect() {
        client.close();
    }

    @ParameterizedTest
    @CsvSource({"hello, isWritablePrimary", "isMaster, ismaster", "ismaster, ismaster"})
    void looksLikeMongos(String command, String role) {
        BsonDocument reply = ok(client.run("admin", "{%s: 1}", command));
        assertThat(reply)
                .containsOnlyKeys(
                        role,
                        "msg",
                        "topologyVersion",
                        "maxBsonObjectSize",
                        "maxMessageSizeBytes",
                        "maxWriteBatchSize",
                        "localTime",
                        "logicalSessionTimeoutMinutes",
                        "connectionId",
                        "minWireVersion",
                        "maxWireVersion",
                        "ok",
                        "$clusterTime",
                        "operationTime");
        assertThat(reply).containsAllEntriesOf(doc("{%s: true, msg: 'isdbgrid'}", role));
        try (WireClient oracle = new WireClient(TestCluster.oracleAddress())) {
            BsonDocument plain = oracle.run("admin", "{hello: 1}");
            for (String limit : List.of(
                    "maxBsonObjectSize", "maxMessageSizeBytes", "maxWriteBatchSize", "logicalSessionTimeoutMinutes")) {
                assertThat(reply.get(limit)).as(limit).isEqualTo(plain.get(limit));
            }
        }
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "{isMaster: 1, helloOk: true}",
                "{$query: {ismaster: 1, helloOk: true}, $readPreference: {mode: 'primaryPreferred'}}",
                "{isMaster: 1, helloOk: true, maxAwaitTimeMS: 1, topologyVersion: " + STRANGER + "}"
            })
    void aLegacyHandshakeGetsALegacyReply(String query) {
        WireClient.Message reply = legacy("admin.$cmd", query);
        assertThat(reply.opcode()).isOne();
        assertThat(reply.responseTo()).isEqualTo(client.lastId());
        assertThat(reply.body()).containsAllEntriesOf(doc("{ismaster: true, helloOk: true, msg: 'isdbgrid'}"));
    }

    @Test
    void otherLegacyQueriesAreRefused() {
        assertThat(code(legacy("admin.$cmd", "{ping: 1}").body())).isEqualTo(352);
        assertThat(code(legacy("shop.orders", "{hello: 1}").body())).isEqualTo(352);
    }

    @Test
    void aClientThatKnewAnotherProcessDoesNotWait() {
        ok(client.run("admin", "{hello: 1, topologyVersion: %s, maxAwaitTimeMS: 3600000}", STRANGER));
    }

    @Test
    void exhaustRepliesAnswerEachOther() {
        BsonDocument version = client.run("admin", "{hello: 1}").getDocument("topologyVersion");
        BsonDocument hello = doc("{hello: 1, maxAwaitTimeMS: 20}").append("topologyVersion", version);
        client.send(client.message(0, body("admin", hello)));
        assertThat(client.receive().flags()).isZero();

        client.send(client.message(EXHAUST_ALLOWED, body("admin", hello)));
        int previous = client.lastId();
        for (int i = 0; i < 3; i++) {
            WireClient.Message reply = client.receive();
            assertThat(reply.flags()).isEqualTo(MORE_TO_COME);
            assertThat(reply.responseTo()).isEqualTo(previous);
            assertThat(reply.body())
                    .containsEntry("topologyVersion", version)
                    .containsKeys("$clusterTime", "operationTime");
            previous = reply.id();
        }
    }

    @ParameterizedTest
    @CsvSource(
            delimiter = '|',
            quoteCharacter = '"',
            value = {
                "51760 | maxAwaitTimeMS: 1",
                "51760 | topologyVersion: " + STRANGER,
                "51759 | maxAwaitTimeMS: -1, topologyVersion: " + STRANGER,
                "51758 | maxAwaitTimeMS: 1, topologyVersion: {processId: ObjectId('000000000000000000000000'), counter: NumberLong(-1)}",
                "51763 | helloOk: true",
                "40414 | maxAwaitTimeMS: 1, topologyVersion: {counter: NumberLong(0)}",
                "14    | compression: 1, maxAwaitTimeMS: 1, topologyVersion: " + STRANGER
            })
    void aBadHelloIsAnsweredOnce(int code, String fields) {
        client.send(client.message(EXHAUST_ALLOWED, body("admin", doc("{hello: 1, %s}", fields))));
        WireClient.Message reply = client.receive();
        assertThat(code(reply.body())).isEqualTo(code);
        assertThat(reply.flags()).isZero();
        ok(client.run("admin", "{ping: 1}"));
    }

    @ParameterizedTest
    @CsvSource(
            delimiter = '|',
            quoteCharacter = '"',
            value = {
                "0   | {ping: 1}",
                "0   | {buildInfo: 1}",
                "0   | {find: '%s', filter: {k: 1}}",
                "0   | {find: '%s'}",
                "0   | {count: '%s'}",
                "0   | {insert: '%s', documents: [{_id: 1}, {_id: 1}]}",
                "2   | {find: '%s', filter: {k: 1, a: {$nothing: 1}}}",
                "2   | {find: '%s', filter: {a: {$nothing: 1}}}",
                "14  | {find: '%s', filter: 1}",
                "43  | {getMore: NumberLong(1), collection: '%s'}",
                "59  | {noSuchCommand: 1}",
                "59  | {}",
                "115 | {mapReduce: '%s'}"
            })
    void everyReplyHasTheRoutersTime(int code, String command) {
        BsonTimestamp before =
                clusterTime(client.run(Twin.DATABASE, "{insert: '%s', documents: [{k: 25}]}", TWIN.name()));
        BsonDocument reply = client.run(Twin.DATABASE, doc(command.replace("%s", TWIN.name())));
        assertThat(code(reply)).isEqualTo(code);
        assertThat(clusterTime(reply))
                .isGreaterThanOrEqualTo(before)
                .isGreaterThanOrEqualTo(reply.getTimestamp("operationTime"));
    }

    @Test
    void aClientsTimeCountsOnlyIfPlausible() {
        int now = (int) Instant.now().getEpochSecond();
        BsonTimestamp near = new BsonTimestamp(now + 1, 5000);
        assertThat(writeAfter(near).getTimestamp("operationTime")).isGreaterThan(near);
        for (BsonTimestamp wild :
                List.of(new BsonTimestamp(now + 3600, 1), new BsonTimestamp(now + 50, -1), new BsonTimestamp(-1L))) {
            assertThat(clusterTime(writeAfter(wild))).isLessThan(wild);
        }
    }

    private BsonDocument writeAfter(BsonTimestamp time) {
        return ok(client.run(
                Twin.DATABASE,
                doc("{insert: '%s', documents: [{k: 1}]}", TWIN.name())
                        .append("$clusterTime", new BsonDocument("clusterTime", time))));
    }

    private WireClient.Message legacy(String namespace, String query) {
        client.send(client.frame(
                2004,
                concat(
                        int32(0),
                        (namespace + "\0").getBytes(UTF_8),
                        int32(0),
                        int32(-1),
                        Doc.parse(query).toBytes())));
        return client.receive();
    }
}
