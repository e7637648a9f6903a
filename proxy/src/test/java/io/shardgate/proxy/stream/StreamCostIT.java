package io.shardgate.proxy.stream;

import static io.shardgate.proxy.Json.doc;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.shardgate.proxy.Json;
import io.shardgate.proxy.TestCluster;
import io.shardgate.proxy.TestRouter;
import io.shardgate.proxy.Twin;
import io.shardgate.proxy.Valve;
import io.shardgate.proxy.wire.Answers;
import io.shardgate.routing.Limits;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.shard.Nudger;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.bson.BsonDocument;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

/** What streams cost the shards and the router, and that saving on it loses nothing. */
class StreamCostIT {
    private final Valve valve = new Valve();
    private final List<Valve.Sent> commands = valve.record();
    private final TestRouter router = new TestRouter(
            TestCluster.map(), Limits.DEFAULT.toBuilder().streamBytes(200_000).build(), valve);
    private final Twin twin = Twin.ranged();

    @AfterEach
    void stop() {
        router.close();
    }

    private Watch watch(String options, String stages) {
        return new Watch(router.address(), Twin.DATABASE, twin.name(), options, stages);
    }

    private Stream<Valve.Sent> reads() {
        return commands.stream()
                .filter(sent -> sent.command().database().equals(Twin.DATABASE))
                .filter(sent -> !sent.command().name().equals("killCursors"));
    }

    private static List<Integer> ids(List<BsonDocument> events) {
        return events.stream()
                .map(event -> event.getDocument("documentKey").getInt32("_id").getValue())
                .toList();
    }

    @Test
    void shardsWithoutEventsAreNotReadForAnyStream() {
        List<Watch> watches = Stream.generate(() -> watch("{}", "[]")).limit(5).toList();
        await().until(() -> {
            commands.clear();
            watches.forEach(watch -> watch.getMore("maxTimeMS: 20"));
            return reads().findAny().isEmpty();
        });

        twin.sharded().insertOne(doc("{_id: 1, k: 15}"));
        watches.forEach(watch -> assertThat(ids(watch.next(1))).containsExactly(1));

        assertThat(reads().map(Valve.Sent::shard)).containsOnly("shard1");
        watches.forEach(Watch::close);
    }

    @Test
    void aQuietStreamSendsNoNudgesAndGivesUpItsCursorsButMissesNothing() {
        try (Watch watch = watch("{}", "[]")) {
            commands.clear();
            await().atMost(Duration.ofSeconds(30)).until(() -> {
                watch.getMore("maxTimeMS: 200");
                return commands.stream()
                                .filter(sent -> sent.command()
                                        .body()
                                        .string("killCursors", "")
                                        .equals(twin.name()))
                                .count()
                        == 3;
            });
            assertThat(commands).noneMatch(sent -> Nudger.isNudge(sent.command()));

            twin.sharded().insertMany(Json.docs("[{_id: 1, k: 25}, {_id: 2, k: 1}]"));
            assertThat(ids(watch.next(2))).containsExactly(1, 2);
        }
    }

    @Test
    void streamsGoOnWhenAShardRefusesTheSharedCursorAndWhenItRelents() {
        Valve.Rule refusal = valve.script((shard, command) -> command.database().equals("admin")
                        && command.name().equals("aggregate")
                        && command.body().toString().contains("$changeStream")
                ? ErrorCode.UNAUTHORIZED.reply("not this one")
                : null);
        try (Watch watch = watch("{}", "[]")) {
            twin.sharded().insertMany(Json.docs("[{_id: 1, k: 25}, {_id: 2, k: 1}]"));
            assertThat(ids(watch.next(2))).containsExactly(1, 2);

            twin.sharded().insertOne(doc("{_id: 3, k: 15}"));
            refusal.open();
            await().until(() -> {
                commands.clear();
                watch.getMore("maxTimeMS: 200");
                return reads().findAny().isEmpty();
            });
            twin.sharded().insertOne(doc("{_id: 4, k: 1}"));
            assertThat(ids(watch.next(2))).containsExactly(3, 4);
        }
    }

    @Test
    void eventsThatOutgrowTheBudgetAreDroppedAndReadAgain() {
        try (Watch watch = watch("{}", "[]")) {
            twin.sharded()
                    .insertMany(IntStream.range(0, 24)
                            .mapToObj(id -> doc(
                                    "{_id: %s, k: %s, text: '%s'}", id, id % 3 * 10, "x".repeat(id < 6 ? 1 : 150_000)))
                            .toList());
            commands.clear();
            List<BsonDocument> events = new ArrayList<>();
            while (events.size() < 24) {
                events.addAll(watch.next(watch.getMore("batchSize: 1")
                        .getDocument("cursor")
                        .getArray("nextBatch")
                        .size()));
            }

            assertThat(ids(events)).isEqualTo(IntStream.range(0, 24).boxed().toList());
            assertThat(reads().filter(sent -> sent.command().name().equals("aggregate")))
                    .hasSizeGreaterThan(9);
        }
    }

    @Test
    void aStreamOverItsBudgetKeepsTheProgressOfAShardThatIsSlowerThanItsGetMores() {
        try (Watch watch = watch("{}", "[]")) {
            twin.sharded().insertOne(doc("{_id: 1, k: 15}"));
            twin.sharded().insertOne(doc("{_id: 2, k: 1, text: '%s'}", "x".repeat(300_000)));
            valve.delayReplies(
                    (shard, command) ->
                            shard.equals("shard1") && command.database().equals(Twin.DATABASE),
                    Duration.ofMillis(700));

            await().atMost(Duration.ofSeconds(20))
                    .until(() -> !Answers.batch(watch.getMore("maxTimeMS: 10")).isEmpty());

            assertThat(ids(watch.next(2))).containsExactly(1, 2);
        }
    }

    @Test
    void streamsOnManyCollectionsEachGetTheirOwnEventsHoweverTheyOverlap() {
        List<Twin> twins = Stream.generate(Twin::ranged).limit(4).toList();
        List<Watch> watches = new ArrayList<>();
        for (Twin each : twins) {
            watches.add(new Watch(router.address(), Twin.DATABASE, each.name(), "{}", "[]"));
            int round = watches.size();
            twins.forEach(written -> written.sharded().insertOne(doc("{_id: %s, k: %s}", round, round * 7)));
            watches.forEach(watch -> assertThat(ids(watch.next(1))).containsExactly(round));
        }
        watches.forEach(Watch::close);
    }
}
