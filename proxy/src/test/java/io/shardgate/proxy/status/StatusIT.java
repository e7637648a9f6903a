package io.shardgate.proxy.status;

import static io.shardgate.proxy.wire.Answers.code;
import static io.shardgate.proxy.wire.Answers.ok;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import org.bson.BsonDocument;
import org.bson.BsonType;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

/** What the router tells about itself. */
class StatusIT {
    private final WireClient client = new WireClient(TestCluster.router().address());

    @AfterEach
    void disconnect() {
        client.close();
    }

    @Test
    void serverStatusCountsThisRoutersWork() {
        Twin twin = Twin.ranged();
        Doc before = run("{serverStatus: 1}");
        twin.sharded().find().first();
        twin.on(TestCluster.secondRouter().client()).find().first();
        Doc after = run("{serverStatus: 1, mem: 0}");
        assertThat(after.doc("opcounters").number("query", 0))
                .isEqualTo(before.doc("opcounters").number("query", 0) + 1);
        assertThat(after.number("pid", 0)).isEqualTo(ProcessHandle.current().pid());
        assertThat(after.string("version")).isEqualTo(run("{buildInfo: 1}").string("version"));
        assertThat(after.string("host"))
                .isEqualTo(run("{hostInfo: 1}").doc("system").string("hostname"))
                .endsWith(":" + TestCluster.router().address().getPort());
        assertThat(before.has("mem")).isTrue();
        assertThat(after.has("mem")).isFalse();
    }

    @Test
    void listCommandsNamesWhatRuns() {
        assertThat(run("{listCommands: 1}").doc("commands").map(Element::name))
                .contains("hello", "find", "serverStatus", "shardCollection")
                .doesNotContain("configureFailPoint", "applyOps");
    }

    @Test
    void theOptionsHoldNoConnectionString() {
        Doc options = run("{getCmdLineOpts: 1}");
        assertThat(options.doc("parsed").string("map")).isEqualTo(TestCluster.map());
        assertThat(options.toString()).doesNotContain("mongodb://");
    }

    @Test
    void monitoringToolsFindWhatTheyLookFor() {
        Twin twin = Twin.ranged();
        Doc version = Doc.from(client.run("config", "{find: 'version'}"))
                .doc("cursor")
                .docs("firstBatch")
                .get(0);
        BsonDocument counted = client.run(
                "config",
                "{count: 'collections', query: {_id: '%s', dropped: false, timestamp: {$type: 'timestamp'}}}",
                twin.namespace());

        assertThat(version.require("clusterId").type()).isEqualTo(BsonType.OBJECT_ID);
        assertThat(counted.getNumber("n").intValue()).isOne();
        assertThat(run("{getDiagnosticData: 1}").doc("data").doc("serverStatus").has("opcounters"))
                .isTrue();
        assertThat(run("{getCmdLineOpts: 1}").doc("parsed").doc("sharding").string("configDB"))
                .isEqualTo(TestCluster.map());
    }

    @Test
    void whatsmyuriNamesTheClientsEnd() {
        assertThat(run("{whatsmyuri: 1}").string("you"))
                .startsWith("127.0.0.1:")
                .doesNotEndWith(":" + TestCluster.router().address().getPort());
    }

    @Test
    void badQuestionsAreRefused() {
        assertThat(code(client.run("shop", "{getLog: 'global'}"))).isEqualTo(13);
        assertThat(code(client.run("admin", "{listDatabases: 1, readConcern: {level: 'snapshot'}}")))
                .isEqualTo(72);
        assertThat(code(client.run("admin", "{getLog: 'other'}"))).isEqualTo(96);
        assertThat(code(client.run("admin", "{getParameter: 1, nothing: 1}"))).isEqualTo(72);
    }

    private Doc run(String command) {
        return Doc.from(ok(client.run("admin", command)));
    }
}
