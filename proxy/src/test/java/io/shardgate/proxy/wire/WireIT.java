package io.shardgate.proxy.wire;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.WireClient.body;
import static io.shardgate.proxy.WireClient.concat;
import static io.shardgate.proxy.WireClient.int32;
import static io.shardgate.proxy.WireClient.sequence;
import static io.shardgate.proxy.wire.Answers.batch;
import static io.shardgate.proxy.wire.Answers.code;
import static io.shardgate.proxy.wire.Answers.ok;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.mongodb.client.model.Aggregates;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import java.io.EOFException;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.stream.Stream;
import java.util.zip.CRC32C;
import org.bson.BsonBinary;
import org.bson.BsonDocument;
import org.bson.BsonTimestamp;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;

class WireIT {
    private static final String DB = Twin.DATABASE;
    private static final byte[] PING = body("admin", doc("{ping: 1}"));
    private static final Twin TWIN = Twin.ranged();

    private final WireClient client = new WireClient(TestCluster.router().address());
    private final String tag = TestCluster.uniqueName("tag");

    @AfterEach
    void disconnect() {
        client.close();
    }

    @ParameterizedTest
    @ValueSource(ints = {1, 25})
    void aSequenceMayComeBeforeTheBody(int secondKey) {
        byte[] documents = sequence("documents", docs("[{k: 1, tag: '%s'}, {k: %s, tag: '%s'}]", tag, secondKey, tag));
        client.send(client.message(0, documents, body(DB, doc("{insert: '%s'}", TWIN.name()))));
        assertThat(ok(client.receive().body()).getNumber("n").intValue()).isEqualTo(2);
        assertThat(tagged()).isEqualTo(2);
        TWIN.assertPlaced();
    }

    @Test
    void aPipelineInASequenceIsPlannedToo() {
        TWIN.sharded().insertMany(docs("[{k: 1, tag: '%s'}, {k: 25, tag: '%s'}]", tag, tag));
        client.send(client.message(
                0,
                body(DB, doc("{aggregate: '%s', cursor: {}}", TWIN.name())),
                sequence("pipeline", docs("[{$match: {tag: '%s'}}, {$count: 'n'}]", tag))));
        assertThat(batch(client.receive().body())).containsExactly(doc("{n: 2}"));
    }

    @Test
    void aRightChecksumIsAccepted() {
        client.send(checksummed(insert(1), 0));
        ok(client.receive().body());
        assertThat(tagged()).isOne();
    }

    @Test
    void aWrongChecksumEndsTheConnectionAndAllThatFollows() {
        client.send(concat(checksummed(insert(1), 1), client.message(0, insert(1))));
        assertClosed();
        try (WireClient other = new WireClient(TestCluster.router().address())) {
            ok(other.run(
                    DB,
                    "{insert: '%s', documents: [{k: 1, tag: '%s'}], writeConcern: {w: 'majority'}}",
                    TWIN.name(),
                    tag));
        }
        assertThat(tagged()).isOne();
    }

    @Test
    void moreToComeGetsNoReplyAndKeepsItsPlace() {
        client.send(concat(unacknowledgedSteps(30), client.message(2, body(DB, doc("{noSuchCommand: 1}")))));
        client.send(client.message(0, body(DB, doc("{find: '%s', filter: {tag: '%s'}}", TWIN.name(), tag))));
        WireClient.Message reply = client.receive();
        assertThat(reply.responseTo()).isEqualTo(client.lastId());
        assertThat(batch(reply.body()).get(0).asDocument().getNumber("step").intValue())
                .isEqualTo(30);
    }

    @Test
    void unacknowledgedWritesOutliveTheirConnection() {
        client.send(unacknowledgedSteps(100));
        client.close();
        await().until(() -> TWIN.sharded().countDocuments(doc("{tag: '%s', step: 100}", tag)) == 1);
    }

    @Test
    void messagesMayBeSplitOrJoined() {
        byte[] bytes = concat(client.message(0, insert(1)), client.message(0, PING), client.message(0, insert(25)));
        for (byte each : bytes) {
            client.send(new byte[] {each});
        }
        client.send(concat(client.message(0, insert(15)), client.message(0, PING)));
        for (int id = 1; id <= client.lastId(); id++) {
            WireClient.Message reply = client.receive();
            assertThat(reply.responseTo()).isEqualTo(id);
            ok(reply.body());
        }
        assertThat(tagged()).isEqualTo(3);
    }

    static Stream<Arguments> malformed() {
        byte[] unterminated = PING.clone();
        unterminated[PING.length - 1] = 1;
        byte[] documents = sequence("documents", docs("[{}]"));
        return Stream.of(
                Arguments.of("two bodies", concat(PING, PING), 9),
                Arguments.of("no body", documents, 9),
                Arguments.of(
                        "no database", concat(new byte[] {0}, Doc.of("ping", 1).toBytes()), 9),
                Arguments.of("an unknown section", concat(PING, new byte[] {7, 0, 0, 0, 0}), 9),
                Arguments.of("a short sequence", concat(PING, new byte[] {1}, int32(999), new byte[] {'a', 0}), 9),
                Arguments.of("a repeated sequence", concat(PING, documents, documents), 9),
                Arguments.of("a short body", Arrays.copyOf(PING, PING.length - 3), 22),
                Arguments.of("an unterminated body", unterminated, 22));
    }

    @ParameterizedTest(name = "{0}")
    @MethodSource
    void malformed(String fault, byte[] sections, int code) {
        client.send(client.message(0, sections));
        assertThat(code(client.receive().body())).as(fault).isEqualTo(code);
        ok(client.run("admin", "{ping: 1}"));
    }

    @ParameterizedTest
    @ValueSource(ints = {-1, 0, 15, Wire.MAX_MESSAGE_SIZE + 1})
    void anImpossibleLengthEndsTheConnection(int length) {
        client.send(int32(length));
        assertClosed();
    }

    @ParameterizedTest
    @CsvSource({"2002, 0", "2012, 0", "2013, 4"})
    void anUnknownOpcodeOrRequiredFlagEndsTheConnection(int opcode, int flags) {
        client.send(client.frame(opcode, concat(int32(flags), PING)));
        assertClosed();
    }

    @Test
    void theLargestDocumentsGoInAndComeOut() {
        Twin twin = Twin.ranged();
        List<BsonDocument> documents = List.of(sized(1, Doc.MAX_SIZE), sized(15, Doc.MAX_SIZE));
        twin.sharded().insertMany(documents);
        List<BsonDocument> found = new ArrayList<>();
        twin.sharded().find(doc("{k: 1}")).into(found);
        twin.sharded().find().sort(doc("{k: 1}")).into(found);
        twin.sharded().aggregate(List.of(Aggregates.sort(doc("{k: -1}")))).into(found);
        assertThat(found.stream().map(documents::indexOf)).containsExactly(0, 0, 1, 1, 0);
        twin.sharded().drop();
    }

    @Test
    void aFullMessageLeavesNoRoomForTheTimeButStillFollowsIt() {
        Twin twin = Twin.ranged();
        BsonTimestamp ahead = new BsonTimestamp((int) Instant.now().getEpochSecond() + 1, 1_000_000);
        ok(client.run("admin", doc("{ping: 1}").append("$clusterTime", new BsonDocument("clusterTime", ahead))));
        byte[] insert = body(DB, doc("{insert: '%s'}", twin.name()));
        int room = Wire.MAX_MESSAGE_SIZE - client.message(0, insert, sequence("documents", List.of())).length;
        List<BsonDocument> documents = List.of(sized(1, room / 3), sized(2, room / 3), sized(3, room - room / 3 * 2));
        client.send(client.message(0, insert, sequence("documents", documents)));
        BsonDocument reply = ok(client.receive().body());
        assertThat(reply.getNumber("n").intValue()).isEqualTo(3);
        assertThat(reply.getTimestamp("operationTime")).isGreaterThan(ahead);
        twin.sharded().drop();
    }

    private static BsonDocument sized(int key, int size) {
        BsonDocument document = doc("{_id: %s, k: %s}", key, key).append("pad", new BsonBinary(new byte[0]));
        return document.append(
                "pad", new BsonBinary(new byte[size - Doc.from(document).size()]));
    }

    /** Each step takes effect only after the one before. Relayed and scattered commands alternate. */
    private byte[] unacknowledgedSteps(int count) {
        byte[] bytes = client.message(2, insert(1));
        for (int step = 0; step < count; step++) {
            BsonDocument update = doc(
                    "{update: '%s', updates: [{q: {%s tag: '%s', step: %s}, u: {$inc: {step: 1}}, multi: true}], writeConcern: {w: 0}}",
                    TWIN.name(), step % 2 == 0 ? "k: 1," : "", tag, step);
            bytes = concat(bytes, client.message(2, body(DB, update)));
        }
        return bytes;
    }

    private byte[] insert(int key) {
        return body(DB, doc("{insert: '%s', documents: [{k: %s, tag: '%s', step: 0}]}", TWIN.name(), key, tag));
    }

    private long tagged() {
        return TWIN.sharded().countDocuments(doc("{tag: '%s'}", tag));
    }

    private byte[] checksummed(byte[] section, int error) {
        byte[] message = client.message(1, section, int32(0));
        CRC32C checksum = new CRC32C();
        checksum.update(message, 0, message.length - 4);
        return concat(Arrays.copyOf(message, message.length - 4), int32((int) checksum.getValue() + error));
    }

    private void assertClosed() {
        assertThatThrownBy(client::receive).hasCauseInstanceOf(EOFException.class);
    }
}
