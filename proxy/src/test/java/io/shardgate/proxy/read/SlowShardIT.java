package io.shardgate.proxy.read;

import static io.shardgate.proxy.Json.doc;
import static io.shardgate.proxy.wire.Answers.batch;
import static io.shardgate.proxy.wire.Answers.code;
import static io.shardgate.proxy.wire.Answers.cursorId;
import static io.shardgate.proxy.wire.Answers.ok;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.Valve;
import io.shardgate.proxy.WireClient;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import java.util.List;
import java.util.Map;
import java.util.function.BiPredicate;
import java.util.stream.IntStream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Reads of which one shard is slow or gone. */
class SlowShardIT {
    private static final Twin TWIN = Twin.ranged()
            .insert(IntStream.range(0, 30)
                    .mapToObj(id -> doc("{_id: %s, k: %s}", id, id))
                    .toList());
    private static final Valve VALVE = new Valve();
    private static final TestRouter ROUTER = new TestRouter(TestCluster.map(), Map.of(), VALVE);
    private static final BsonDocument DOWN =
            ErrorCode.HOST_UNREACHABLE.reply("down").toBson();

    private final WireClient client = new WireClient(ROUTER.address());

    @AfterEach
    void reset() {
        VALVE.open();
        client.close();
    }

    @AfterAll
    static void stop() {
        ROUTER.close();
    }

    private static BiPredicate<String, Command> onShard1(String name) {
        return (shard, command) -> shard.equals("shard1")
                && command.name().equals(name)
                && command.database().equals(Twin.DATABASE);
    }

    private BsonDocument run(String command) {
        return client.run(Twin.DATABASE, Comparer.on(TWIN, command));
    }

    private BsonDocument getMore(BsonDocument reply) {
        return run("{getMore: NumberLong('" + cursorId(reply) + "'), collection: @}");
    }

    private static boolean isPartial(BsonDocument reply) {
        return Doc.from(ok(reply)).doc("cursor").flag("partialResultsReturned");
    }

    @Test
    void onlyAFindThatAllowsItAnswersWithoutAShardAndThenSaysSo() {
        assertThat(isPartial(run("{find: @, allowPartialResults: true}"))).isFalse();
        VALVE.answer(onShard1("find"), DOWN);

        assertThat(code(run("{find: @}"))).isEqualTo(6);
        BsonDocument first = run("{find: @, allowPartialResults: true, sort: {k: 1}, batchSize: 5}");
        BsonDocument rest = getMore(first);
        assertThat(List.of(first, rest)).allMatch(SlowShardIT::isPartial);
        assertThat(batch(rest)).hasSize(15);
        BsonDocument targeted = run("{find: @, allowPartialResults: true, filter: {k: 15}}");
        assertThat(isPartial(targeted)).isTrue();
        assertThat(batch(targeted)).isEmpty();
    }

    @Test
    void aShardThatIsLostLaterIsLeftOutButAQuerysOwnErrorIsNot() {
        BsonDocument first = run("{find: @, allowPartialResults: true, sort: {k: 1}, batchSize: 2}");
        VALVE.answer(onShard1("getMore"), DOWN);

        assertThat(isPartial(first)).isFalse();
        assertThat(isPartial(getMore(first))).isTrue();
        assertThat(
                        code(
                                run(
                                        "{find: @, allowPartialResults: true, filter: {$expr: {$divide: [1, {$subtract: ['$k', 15]}]}}}")))
                .isNotZero();
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '"', textBlock = """
            find      | sort: {k: 1}
            count     | query: {}
            distinct  | key: 'k'
            aggregate | cursor: {}, pipeline: [{$group: {_id: '$k'}}]
            """)
    void maxTimeEndsAReadWhoseShardDoesNotAnswer(String name, String fields) {
        VALVE.hold(onShard1(name));

        assertThat(code(run("{" + name + ": @, maxTimeMS: 50, " + fields + "}")))
                .isEqualTo(50);
    }

    @Test
    void maxTimeGoesOnIntoLaterBatches() {
        BsonDocument first = ok(run("{find: @, sort: {k: 1}, batchSize: 2, maxTimeMS: 2000}"));
        VALVE.hold(onShard1("getMore"));

        assertThat(code(getMore(first))).isEqualTo(50);
    }
}
