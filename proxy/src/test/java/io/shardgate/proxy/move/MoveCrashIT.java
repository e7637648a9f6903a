package io.shardgate.proxy.move;

import static io.shardgate.proxy.move.TwoShards.DONOR;
import static io.shardgate.proxy.move.TwoShards.RECIPIENT;
import static io.shardgate.proxy.move.TwoShards.eventually;
import static org.assertj.core.api.Assertions.assertThat;

import com.mongodb.client.MongoCursor;
import io.shardgate.proxy.move.StagedRouter.Run;
import io.shardgate.proxy.move.StagedRouter.Step;
import io.shardgate.proxy.move.StagedRouter.Stop;
import io.shardgate.proxy.move.TwoShards.Data;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import org.bson.BsonDocument;
import org.bson.BsonTimestamp;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

/** Stops a move at each of its steps, has another router end it, and then lets the first go on. Vary it with -Dseed. */
class MoveCrashIT {
    private static final long SEED = Long.getLong("seed", 1);

    private record Case(Stop stop, Data data, Run run, String owner) {}

    private final Random random = new Random(SEED);

    /** What clients have done, as a stream must show it. */
    private final List<String> written = new CopyOnWriteArrayList<>();

    @Test
    @Timeout(value = 10, unit = TimeUnit.MINUTES)
    void anotherRouterEndsAMoveWhereverItStopsAndTheFirstDoesNoHarmWhenItWakes() {
        try (TwoShards cluster = new TwoShards();
                StagedRouter router = new StagedRouter(cluster.store())) {
            List<Stop> stops = stopsOf(rehearse(cluster, router));
            List<Data> collections =
                    stops.stream().map(stop -> cluster.collection("_id", 250)).toList();
            written.clear();
            BsonTimestamp start = cluster.router().admin("{ping: 1}").getTimestamp("operationTime");

            List<Case> cases = new ArrayList<>();
            for (int i = 0; i < stops.size(); i++) {
                Stop stop = stops.get(i);
                Data data = collections.get(i);
                Run run = start(router, data, stop);
                // A stream's first batch may be all that is needed.
                assertThat(run.reachesStop() || stop.step().action().startsWith("getMore"))
                        .as("%s is reached", stop)
                        .isTrue();
                cases.add(new Case(stop, data, run, data.owner()));
            }
            router.stopRenewing();
            check(cases, each -> each.data().assertRestsOn(each.owner()));

            // A late delete is harmful once its shard owns the range, and a late insert once the document is gone.
            List<Case> armed = cases.stream()
                    .filter(each -> each.stop().step().writes()
                            && !each.stop().step().action().contains("nudges"))
                    .toList();
            check(armed, each -> {
                change(each.data(), 110);
                each.data().moveTo(other(each.owner()));
                change(each.data(), 130);
            });
            router.wake();
            eventually()
                    .pollDelay(Duration.ofSeconds(2))
                    .until(() -> cases.stream()
                            .filter(each -> !each.run().tick())
                            .toList()
                            .isEmpty());
            eventually().until(() -> {
                cases.forEach(each -> each.run().tick());
                return cluster.store().load().moves().unfinished().isEmpty() && router.isIdle();
            });
            // A move that had not been announced may still take place.
            check(
                    cases,
                    each -> each.data()
                            .assertRestsOn(
                                    each.stop().step().stage().equals("nothing")
                                            ? each.data().owner()
                                            : armed.contains(each) ? other(each.owner()) : each.owner()));
            check(
                    cases.stream()
                            .filter(each -> !each.stop().step().stage().equals("nothing"))
                            .toList(),
                    each -> assertThat(each.run().hasFailed())
                            .as("the command failed")
                            .isEqualTo(each.owner().equals(DONOR)));
            assertStreamShowsOnlyClients(cluster, collections.get(0), start);
        }
    }

    private List<Step> rehearse(TwoShards cluster, StagedRouter router) {
        Data data = cluster.collection("_id", 250);
        Run run = start(router, data, null);
        assertThat(run.reachesStop()).isFalse();
        data.assertRestsOn(RECIPIENT);
        List<Step> steps = run.steps();
        if (steps.contains(new Step("COPYING and paused", "publish COPYING", true))) {
            // On a busy machine a switch may give way, which takes steps that the other runs need not reach.
            return rehearse(cluster, router);
        }
        assertThat(steps)
                .extracting(Step::action)
                .contains(
                        "publish COPYING",
                        "publish COPYING and paused",
                        "publish CLEANING",
                        "publish DONE",
                        "insert in a transaction on " + RECIPIENT,
                        "delete in a transaction on " + RECIPIENT,
                        "delete in a transaction on " + DONOR);
        return steps;
    }

    /** The world is the same before and after a read, so the seed picks one of the two. */
    private List<Stop> stopsOf(List<Step> steps) {
        List<Stop> stops = new ArrayList<>();
        for (Step step : steps) {
            boolean changesNothing = !step.writes() || step.action().contains("nudges");
            for (boolean after : changesNothing ? List.of(random.nextBoolean()) : List.of(false, true)) {
                stops.add(
                        new Stop(step, after, after && (step.action().startsWith("publish") || random.nextBoolean())));
            }
        }
        Collections.shuffle(stops, random);
        return stops;
    }

    private Run start(StagedRouter router, Data data, Stop stop) {
        return router.new Run(data.namespace(), data.upperRange(RECIPIENT), stop, () -> change(data, 150));
    }

    private void change(Data data, int id) {
        data.set(id, "v", 1);
        data.delete(id + 1);
        written.addAll(List.of("update " + data.name() + " " + id, "delete " + data.name() + " " + (id + 1)));
    }

    private void assertStreamShowsOnlyClients(TwoShards cluster, Data last, BsonTimestamp start) {
        change(last, 10);
        List<String> shown = new ArrayList<>();
        try (MongoCursor<BsonDocument> events = cluster.router()
                .client()
                .getDatabase(TwoShards.DATABASE)
                .watch()
                .startAtOperationTime(new BsonTimestamp(start.getValue() + 1))
                .withDocumentClass(BsonDocument.class)
                .cursor()) {
            while (!shown.contains(written.get(written.size() - 1))) {
                BsonDocument event = events.next();
                shown.add(event.getString("operationType").getValue() + " "
                        + event.getDocument("ns").getString("coll").getValue() + " "
                        + event.getDocument("documentKey").getInt32("_id").getValue());
            }
        }
        assertThat(shown).containsExactlyInAnyOrderElementsOf(written);
    }

    private static String other(String shard) {
        return shard.equals(DONOR) ? RECIPIENT : DONOR;
    }

    private static void check(List<Case> cases, Consumer<Case> check) {
        for (Case each : cases) {
            try {
                check.accept(each);
            } catch (AssertionError | RuntimeException e) {
                throw new AssertionError("with seed " + SEED + " at " + each.stop() + ": " + e.getMessage(), e);
            }
        }
    }
}
