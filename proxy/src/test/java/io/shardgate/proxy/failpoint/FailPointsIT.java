package io.shardgate.proxy.failpoint;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.Json.docs;
import static io.shardgate.proxy.wire.Answers.code;
import static io.shardgate.proxy.wire.Answers.cursorId;
import static io.shardgate.proxy.wire.Answers.ok;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.Server;
import io.shardgate.proxy.Settings;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import io.shardgate.routing.command.Replies;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.util.Map;
import org.bson.BsonDocument;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** The fail points of a router that has test commands. */
class FailPointsIT {
    private static final InetSocketAddress ANY_PORT = new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);
    private static final Twin TWIN = Twin.ranged().insert(docs("[{_id: 1, k: 1}, {_id: 2, k: 15}]"));
    private static final Server ROUTER =
            Server.start(new Settings(ANY_PORT, ANY_PORT, TestCluster.map(), Map.of(), true));

    private final WireClient client = new WireClient(ROUTER.address());

    @AfterEach
    void turnOff() {
        ok(configure("failCommand", "'off'", ""));
        client.close();
    }

    @AfterAll
    static void stop() {
        ROUTER.close();
    }

    @Test
    void otherRoutersHaveNone() {
        try (WireClient plain = new WireClient(TestCluster.router().address())) {
            assertThat(code(plain.run("admin", "{configureFailPoint: 'failCommand', mode: 'alwaysOn'}")))
                    .isEqualTo(115);
        }
    }

    @Test
    void onlyTheNamedCommandsOfTheNamedApplicationFail() {
        ok(configure("failCommand", "{times: 1}", "failCommands: ['ping'], errorCode: 91, appName: 'shop'"));
        try (WireClient shop = new WireClient(ROUTER.address())) {
            ok(client.run("admin", "{ping: 1}"));
            ok(shop.run("admin", "{hello: 1, client: {application: {name: 'shop'}}}"));
            assertThat(shop.run("admin", "{ping: 1}"))
                    .containsAllEntriesOf(doc("{code: 91, codeName: 'ShutdownInProgress'}"))
                    .doesNotContainKey("errorLabels");
            ok(shop.run("admin", "{ping: 1}"));
        }
    }

    @Test
    void aClosedConnectionRunsNothingAndAWriteConcernErrorFollowsTheWrite() {
        ok(configure("failCommand", "{times: 1}", "failCommands: ['insert'], closeConnection: true"));
        String insert = "{insert: '" + TWIN.name() + "', documents: [{_id: 3, k: 3}]}";
        try (WireClient doomed = new WireClient(ROUTER.address())) {
            assertThatThrownBy(() -> doomed.run(Twin.DATABASE, insert)).isInstanceOf(UncheckedIOException.class);
        }
        ok(configure(
                "failCommand",
                "{times: 1}",
                "failCommands: ['insert'], writeConcernError: {code: 64}, errorLabels: ['A']"));
        assertThat(client.run(Twin.DATABASE, insert))
                .containsAllEntriesOf(doc("{n: 1, writeConcernError: {code: 64}, errorLabels: ['A']}"));
    }

    @ParameterizedTest
    @CsvSource(
            delimiter = '|',
            value = {"true | {$changeStream: {}}", "false | {$match: {}}"})
    void aFailedGetMoreLosesItsCursor(boolean resumable, String stage) {
        long id = cursorId(client.run(
                Twin.DATABASE, "{aggregate: '%s', pipeline: [%s], cursor: {batchSize: 0}}", TWIN.name(), stage));
        ok(configure("failGetMoreAfterCursorCheckout", "{times: 1}", "errorCode: 6"));
        BsonDocument getMore = doc("{getMore: NumberLong('%s'), collection: '%s'}", id, TWIN.name());
        BsonDocument reply = client.run(Twin.DATABASE, getMore);
        assertThat(code(reply)).isEqualTo(6);
        assertThat(Replies.hasLabel(Doc.from(reply), Replies.RESUMABLE)).isEqualTo(resumable);
        assertThat(code(client.run(Twin.DATABASE, getMore))).isEqualTo(43);
    }

    @Test
    void aBadConfigurationChangesNothing() {
        assertThat(code(configure("other", "'alwaysOn'", ""))).isEqualTo(115);
        assertThat(code(configure("failCommand", "'sometimes'", "failCommands: ['ping'], errorCode: 2")))
                .isEqualTo(2);
        assertThat(code(configure("failCommand", "'alwaysOn'", "failCommands: 'ping', errorCode: 2")))
                .isEqualTo(14);
        ok(client.run("admin", "{ping: 1}"));
    }

    private BsonDocument configure(String name, String mode, String data) {
        return client.run("admin", "{configureFailPoint: '%s', mode: %s, data: {%s}}", name, mode, data);
    }
}
