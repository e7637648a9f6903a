package io.shardgate.proxy.read;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.wire.Answers.batch;
import static io.shardgate.proxy.wire.Answers.code;
import static io.shardgate.proxy.wire.Answers.cursorId;
import static io.shardgate.proxy.wire.Answers.ok;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.Json;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.WireClient;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.ForwardingShards;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.Shards;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.bson.BsonValue;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** What reads ask of the shards, and what they leave there. */
class CursorsIT {
    /** A hundred documents a shard; {@code _id} rises with the key, and {@code turn} goes round the shards. */
    private static final Twin TWIN = Twin.ranged()
            .insert(IntStream.range(0, 300)
                    .mapToObj(id -> doc("{_id: %s, k: %s, turn: %s}", id, id / 10, id % 100))
                    .toList());

    private record Exchange(String shard, Command command, Doc reply) {}

    private static final List<Exchange> SEEN = new CopyOnWriteArrayList<>();
    private static final TestRouter WATCHED = new TestRouter(TestCluster.map(), Map.of(), Watcher::new);

    private final WireClient client = new WireClient(WATCHED.address());

    /** Notes the reads and writes that routing sends for the test's database. */
    private static final class Watcher extends ForwardingShards {
        Watcher(Shards real) {
            super(real);
        }

        @Override
        public CompletableFuture<Doc> send(String shard, Command command, Lane lane) {
            return super.send(shard, command, lane).thenApply(reply -> {
                if (command.database().equals(Twin.DATABASE) && !command.name().equals("killCursors")) {
                    SEEN.add(new Exchange(shard, command, reply));
                }
                return reply;
            });
        }
    }

    @BeforeEach
    void warmUp() {
        ok(run("{count: @}"));
        SEEN.clear();
    }

    @AfterEach
    void nothingIsLeftOpen() {
        client.close();
        await().pollDelay(Duration.ZERO)
                .untilAsserted(() -> assertThat(shardCursors()).isZero());
        assertThat(WATCHED.metric("shardgate_cursors_open")).isZero();
    }

    @AfterAll
    static void stop() {
        WATCHED.close();
    }

    @Test
    void commandsForOneShardAreRelayed() {
        long id = cursorId(run("{find: @, filter: {k: 12}, batchSize: 2}"));
        assertThat(batch(getMore(id, ""))).hasSize(8);
        List<BsonDocument> writes = List.of(
                run("{insert: @, documents: [{_id: 'new', k: 12}]}"),
                run("{update: @, updates: [{q: {_id: 'new', k: 12}, u: {$set: {a: 1}}}]}"),
                run("{delete: @, deletes: [{q: {a: 1, k: 12}, limit: 1}]}"));
        assertThat(writes).allSatisfy(reply -> assertThat(reply).containsAllEntriesOf(doc("{n: 1}")));
        assertThat(SEEN).isEmpty();
        ok(run("{count: @}"));
        assertThat(SEEN).hasSize(3);
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "{find: @, batchSize: 10}",
                "{find: @, sort: {_id: 1}, batchSize: 10}",
                "{find: @, sort: {turn: 1}, batchSize: 10}",
                "{aggregate: @, pipeline: [{$sort: {turn: -1}}], cursor: {batchSize: 10}}"
            })
    void theRouterHoldsAtMostOneBatchOfEachShard(String command) {
        BsonDocument reply = run(command);
        List<BsonValue> delivered = new ArrayList<>(batch(reply));
        while (cursorId(reply) != 0) {
            int fetched = SEEN.stream()
                    .mapToInt(each -> Replies.batch(each.reply()).size())
                    .sum();
            assertThat(fetched - delivered.size()).isBetween(0, 30);
            reply = getMore(cursorId(reply), "batchSize: 10");
            delivered.addAll(batch(reply));
        }
        assertThat(delivered).hasSize(300).doesNotHaveDuplicates();
    }

    @ParameterizedTest
    @CsvSource(
            delimiter = '|',
            value = {"{} | 3", "{k: 12} | 1"})
    void killCursorsFreesTheShards(String filter, int shards) {
        long id = cursorId(run("{find: @, batchSize: 2, filter: " + filter + "}"));
        assertThat(shardCursors()).isEqualTo(shards);
        assertThat(run("{killCursors: @, cursors: [NumberLong('" + id + "'), NumberLong(5)]}"))
                .containsAllEntriesOf(doc("{cursorsKilled: [NumberLong('%s')], cursorsNotFound: [NumberLong(5)]}", id));
        assertThat(code(getMore(id, ""))).isEqualTo(43);
    }

    @ParameterizedTest
    @ValueSource(strings = {"{}", "{k: 12}"})
    void aRefusedGetMoreLeavesTheCursor(String filter) {
        String session = "lsid: {id: UUID('" + UUID.randomUUID() + "')}";
        long id = cursorId(run("{find: @, batchSize: 0, filter: " + filter + ", " + session + "}"));
        assertThat(code(getMore(id, ""))).isEqualTo(50800);
        assertThat(code(getMore(id, session + ", maxTimeMS: 5"))).isEqualTo(2);
        assertThat(batch(getMore(id, session + ", batchSize: 3"))).hasSize(3);
        assertThat(cursorId(getMore(id, session))).isZero();
    }

    @Test
    void aReadThatEndsEarlyFreesTheShards() {
        assertThat(cursorId(run("{find: @, batchSize: 2, singleBatch: true}"))).isZero();
        assertThat(batch(getMore(cursorId(run("{find: @, sort: {_id: 1}, batchSize: 2, limit: 5}")), "")))
                .hasSize(3);
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "{find: @, batchSize: 2, allowPartialResults: true, filter: FAILS}",
                "{aggregate: @, pipeline: [{$match: FAILS}], cursor: {batchSize: 2}}",
                "{count: @, query: FAILS}",
                "{distinct: @, key: 'k', query: FAILS}"
            })
    void oneShardFailingFailsTheRead(String command) {
        BsonDocument reply = run(command.replace("FAILS", "{$expr: {$divide: [1, {$subtract: ['$k', 10]}]}}"));
        assertThat(code(reply)).isNotZero();
        assertThat(reply.getString("errmsg").getValue()).contains("zero");
    }

    @Test
    void aShardThatLosesItsCursorFailsTheGetMore() {
        long id = cursorId(run("{find: @, sort: {_id: 1}, batchSize: 2}"));
        Exchange opened = SEEN.get(0);
        TestCluster.shard(opened.shard())
                .getDatabase(Twin.DATABASE)
                .runCommand(doc(
                        "{killCursors: '%s', cursors: [NumberLong('%s')]}",
                        TWIN.name(), Replies.cursorId(opened.reply())));
        assertThat(code(getMore(id, ""))).isEqualTo(43);
    }

    private BsonDocument run(String command) {
        return client.run(Twin.DATABASE, Comparer.on(TWIN, command));
    }

    private BsonDocument getMore(long id, String options) {
        return run("{getMore: NumberLong('" + id + "'), collection: @, " + options + "}");
    }

    private static int shardCursors() {
        List<BsonDocument> pipeline = Json.docs(
                "[{$currentOp: {idleCursors: true}}, {$match: {type: 'idleCursor', ns: '%s'}}]", TWIN.namespace());
        return TestCluster.countOnShards(pipeline);
    }
}
