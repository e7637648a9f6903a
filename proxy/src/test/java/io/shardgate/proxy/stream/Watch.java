package io.shardgate.proxy.stream;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.proxy.Json;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import io.shardgate.shardmap.Namespace;
import java.net.InetSocketAddress;
import java.time.Instant;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.stream.Stream;
import org.bson.BsonDocument;

/** A change stream over the raw wire, so that a test sees every batch and token. */
final class Watch implements AutoCloseable {
    private final WireClient wire;
    private final Namespace namespace;
    private final Deque<BsonDocument> pending = new ArrayDeque<>();
    private long cursor;
    private BsonDocument token;

    /** The collection is null for a database or, on admin, the cluster. Stages are a JSON array. */
    Watch(InetSocketAddress server, String database, String collection, String options, String stages) {
        wire = new WireClient(server);
        BsonDocument reply = wire.run(database, command(collection, options, stages));
        assertThat(reply.getNumber("ok").intValue()).as("%s", reply).isOne();
        namespace = Namespace.parse(reply.getDocument("cursor").getString("ns").getValue());
        take(reply, "firstBatch");
    }

    static Watch of(Twin twin, String options, String stages) {
        return new Watch(TestCluster.router().address(), Twin.DATABASE, twin.name(), options, stages);
    }

    static Watch of(Twin twin) {
        return of(twin, "{}", "[]");
    }

    /** On the other router, from the token's {@code _data} alone. */
    static Watch resume(Twin twin, String option, BsonDocument token, String stages) {
        String options =
                "{%s: {_data: '%s'}}".formatted(option, token.getString("_data").getValue());
        return new Watch(TestCluster.secondRouter().address(), Twin.DATABASE, twin.name(), options, stages);
    }

    static BsonDocument command(String collection, String options, String stages) {
        BsonDocument command = Json.doc(
                "{aggregate: %s, pipeline: %s, cursor: {}}", collection == null ? "1" : "'" + collection + "'", stages);
        command.getArray("pipeline").add(0, Json.doc("{$changeStream: %s}", options));
        return command;
    }

    /** One getMore's reply, ok or not, with further fields such as {@code batchSize: 1}. */
    BsonDocument getMore(String fields) {
        BsonDocument reply = wire.run(
                namespace.database(),
                "{getMore: {$numberLong: '%s'}, collection: '%s', %s}",
                cursor,
                namespace.collection(),
                fields);
        if (reply.containsKey("cursor")) {
            take(reply, "nextBatch");
        }
        return reply;
    }

    /** Waits for exactly so many further events. */
    List<BsonDocument> next(int count) {
        Instant deadline = Instant.now().plusSeconds(60);
        while (pending.size() < count) {
            assertThat(Instant.now())
                    .as("%s events, with %s so far", count, pending.size())
                    .isBefore(deadline);
            BsonDocument reply = getMore("maxTimeMS: 1000");
            assertThat(reply.containsKey("cursor"))
                    .as("%s after %s", reply, pending)
                    .isTrue();
        }
        return Stream.generate(pending::removeFirst).limit(count).toList();
    }

    BsonDocument next() {
        return next(1).get(0);
    }

    /** All further events of a stream that ends. */
    List<BsonDocument> toEnd() {
        while (cursor != 0) {
            assertThat(getMore("maxTimeMS: 1000").containsKey("cursor")).isTrue();
        }
        return next(pending.size());
    }

    /** The reply with which the stream fails. */
    BsonDocument failure() {
        return Stream.generate(() -> getMore("maxTimeMS: 200"))
                .limit(100)
                .filter(reply -> !reply.containsKey("cursor"))
                .findFirst()
                .orElseThrow();
    }

    /** The last postBatchResumeToken. */
    BsonDocument token() {
        return token;
    }

    static List<String> types(List<BsonDocument> events) {
        return events.stream()
                .map(event -> event.getString("operationType").getValue())
                .toList();
    }

    private void take(BsonDocument reply, String batch) {
        BsonDocument fields = reply.getDocument("cursor");
        fields.getArray(batch).forEach(event -> pending.add(event.asDocument()));
        cursor = fields.getInt64("id").getValue();
        token = fields.getDocument("postBatchResumeToken");
    }

    @Override
    public void close() {
        wire.run(
                namespace.database(),
                "{killCursors: '%s', cursors: [{$numberLong: '%s'}]}",
                namespace.collection(),
                cursor);
        wire.close();
    }
}
