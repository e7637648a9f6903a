package io.shardgate.proxy.read;

import static io.shardgate.proxy.wire.Answers.batch;
import static io.shardgate.proxy.wire.Answers.code;
import static io.shardgate.proxy.wire.Answers.cursorId;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.Json;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import io.shardgate.proxy.wire.Answers;
import java.util.ArrayList;
import java.util.List;
import org.bson.BsonDocument;
import org.bson.BsonInt64;
import org.bson.json.JsonMode;
import org.bson.json.JsonWriterSettings;

/** Runs a read on the router and on the oracle, and compares errors, values, field order and where batches end. */
final class Comparer implements AutoCloseable {
    private static final JsonWriterSettings EXACT =
            JsonWriterSettings.builder().outputMode(JsonMode.EXTENDED).build();

    final WireClient router = new WireClient(TestCluster.router().address());
    private final WireClient oracle = new WireClient(TestCluster.oracleAddress());

    /** The command must work. */
    void same(String database, BsonDocument command) {
        assertThat(read(router, database, command)).as(command::toJson).isEqualTo(read(oracle, database, command));
    }

    void same(Twin twin, String command) {
        same(Twin.DATABASE, on(twin, command));
    }

    void sameError(Twin twin, String command) {
        assertThat(code(router.run(Twin.DATABASE, on(twin, command))))
                .as(command)
                .isNotZero()
                .isEqualTo(code(oracle.run(Twin.DATABASE, on(twin, command))));
    }

    void onBoth(String database, String command) {
        List.of(router, oracle).forEach(client -> Answers.ok(client.run(database, command)));
    }

    /** The command with the collection's name in place of each {@code @}. */
    static BsonDocument on(Twin twin, String command) {
        return Json.doc(command.replace("@", "'" + twin.name() + "'"));
    }

    private static List<String> read(WireClient client, String database, BsonDocument command) {
        BsonDocument reply = client.run(database, command);
        assertThat(code(reply)).as("%s gave %s", command, reply).isZero();
        if (!reply.containsKey("cursor")) {
            return List.of(Doc.from(reply).only("n", "values").toBson().toJson(EXACT));
        }
        List<String> seen = new ArrayList<>();
        while (true) {
            for (int i = 0; i < batch(reply).size(); i++) {
                seen.add(i + ": " + batch(reply).get(i).asDocument().toJson(EXACT));
            }
            if (cursorId(reply) == 0) {
                return seen;
            }
            reply = client.run(
                    database,
                    new BsonDocument("getMore", new BsonInt64(cursorId(reply)))
                            .append("collection", command.get(command.getFirstKey()))
                            .append("batchSize", new BsonInt64(17)));
        }
    }

    @Override
    public void close() {
        router.close();
        oracle.close();
    }
}
