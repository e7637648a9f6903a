package io.shardgate.proxy.stream;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.ClientSession;
import com.mongodb.client.model.InsertManyOptions;
import com.mongodb.client.model.Updates;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.Json;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import java.net.InetSocketAddress;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.bson.BsonDocument;
import org.bson.BsonValue;
import org.junit.jupiter.api.Test;

/** mongod splits large events from 6.0.9 on. Before that, the router must refuse the stage as mongod does. */
class StreamSplitIT {
    private static final String OPTIONS = "{fullDocument: 'required', fullDocumentBeforeChange: 'required'}";
    private static final String STAGES = "[{$changeStreamSplitLargeEvent: {}}]";

    private final Twin twin = Twin.ranged();

    private int openingCode(InetSocketAddress server) {
        try (WireClient wire = new WireClient(server)) {
            return (int) Doc.from(wire.run(Twin.DATABASE, Watch.command(twin.name(), OPTIONS, STAGES)))
                    .number("code", 0);
        }
    }

    /** Without the stage, checks that the router refuses it as mongod does. */
    private boolean serversSplit() {
        int expected = openingCode(TestCluster.oracleAddress());
        assertThat(openingCode(TestCluster.router().address())).isEqualTo(expected);
        if (expected != 0) {
            assertThat(Boolean.getBoolean("shardgate.requireSplitEvents"))
                    .as("a mongod that splits events is required")
                    .isFalse();
        }
        return expected == 0;
    }

    @Test
    void aTokenResumesExactlyWhenThePipelineGainsOrLosesTheStage() {
        if (!serversSplit()) {
            return;
        }
        try (Watch plain = Watch.of(twin);
                Watch splitting = Watch.of(twin, "{}", STAGES);
                ClientSession session = TestCluster.router().client().startSession()) {
            session.withTransaction(() ->
                    twin.sharded().insertMany(session, Json.docs("[{_id: 3, k: 1}, {_id: 2, k: 1}, {_id: 1, k: 1}]")));
            Map.of(STAGES, plain, "[]", splitting).forEach((stages, earlier) -> {
                try (Watch resumed =
                        Watch.resume(twin, "resumeAfter", earlier.next(2).get(1).getDocument("_id"), stages)) {
                    assertThat(resumed.next().get("documentKey")).isEqualTo(doc("{k: 1, _id: 1}"));
                }
            });
        }
    }

    @Test
    void fragmentsStayTogetherAndEachResumes() {
        if (!serversSplit()) {
            return;
        }
        twin.sharded()
                .insertMany(
                        Stream.of(1, 15)
                                .map(key -> doc("{_id: %s, k: %s, text: '%s'}", key, key, "a".repeat(7_000_000)))
                                .toList(),
                        new InsertManyOptions().ordered(false));
        List<BsonDocument> fragments;
        try (Watch watch = Watch.of(twin, OPTIONS, STAGES)) {
            twin.sharded().updateMany(doc("{}"), Updates.set("text", "b".repeat(7_000_000)));
            twin.sharded().insertOne(doc("{_id: 25, k: 25}"));
            fragments = watch.next(5);
        }
        assertThat(fragments.stream().limit(4).map(fragment -> fragment.get("splitEvent")))
                .isEqualTo(Json.docs(
                        "[{fragment: 1, of: 2}, {fragment: 2, of: 2}, {fragment: 1, of: 2}, {fragment: 2, of: 2}]"));
        for (int first : List.of(0, 2)) {
            BsonDocument whole = fragments.get(first).clone();
            whole.putAll(fragments.get(first + 1));
            assertThat(whole.getDocument("documentKey").keySet()).containsExactly("k", "_id");
            for (String image : List.of("fullDocument", "fullDocumentBeforeChange")) {
                assertThat(whole.getDocument(image).get("k"))
                        .isEqualTo(whole.getDocument("documentKey").get("k"));
            }
        }
        List<BsonValue> ids =
                fragments.stream().map(fragment -> fragment.get("_id")).toList();
        for (int given = 1; given < 5; given++) {
            BsonDocument options = doc(OPTIONS).append("resumeAfter", ids.get(given - 1));
            try (Watch resumed = new Watch(
                    TestCluster.secondRouter().address(), Twin.DATABASE, twin.name(), options.toJson(), STAGES)) {
                assertThat(resumed.next(5 - given).stream().map(fragment -> fragment.get("_id")))
                        .isEqualTo(ids.subList(given, 5));
            }
        }
    }
}
