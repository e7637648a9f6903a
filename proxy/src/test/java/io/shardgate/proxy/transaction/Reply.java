package io.shardgate.proxy.transaction;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.WireClient;
import java.util.List;
import org.bson.BsonArray;
import org.bson.BsonDocument;
import org.bson.BsonValue;

/** A raw reply, with the checks that tests make of one. */
record Reply(BsonDocument body) {
    static final String TRANSIENT = "TransientTransactionError";
    static final String RETRYABLE = "RetryableWriteError";

    static Reply of(TestRouter via, String database, BsonDocument command) {
        try (WireClient client = new WireClient(via.address())) {
            return new Reply(client.run(database, command));
        }
    }

    Reply ok() {
        assertThat(body.keySet()).as("%s", body).doesNotContain("code", "writeErrors", "writeConcernError");
        return has("{ok: 1.0}");
    }

    /** The whole command failed, with these labels and no others. */
    Reply failed(int code, String... labels) {
        has("{ok: 0.0, code: " + code + "}");
        return labelled(labels);
    }

    Reply labelled(String... labels) {
        assertThat(body.getArray("errorLabels", new BsonArray()).stream()
                        .map(label -> label.asString().getValue()))
                .as("%s", body)
                .containsExactlyInAnyOrder(labels);
        return this;
    }

    Reply has(String fields) {
        assertThat(body).containsAllEntriesOf(doc(fields));
        return this;
    }

    /** Each as {@code INDEX:CODE}. */
    List<String> writeErrors() {
        return body.getArray("writeErrors", new BsonArray()).stream()
                .map(BsonValue::asDocument)
                .map(error -> error.getInt32("index").getValue() + ":"
                        + error.getInt32("code").getValue())
                .toList();
    }

    List<BsonDocument> batch() {
        return ok().body.getDocument("cursor").getArray("firstBatch").stream()
                .map(BsonValue::asDocument)
                .toList();
    }

    String getMore() {
        long id = ok().body.getDocument("cursor").getInt64("id").getValue();
        assertThat(id).isNotZero();
        return "{getMore: NumberLong('" + id + "'), collection: 'accounts'}";
    }
}
