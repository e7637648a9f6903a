package io.shardgate.routing.stream;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.shardmap.Shard;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.function.Consumer;
import java.util.stream.Stream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import org.junit.jupiter.api.Test;

/** Feeds the merge from model shards whose times often tie, in batches of any size and order. */
class StreamMergeTest {
    private static final int END = 14;
    private static final List<Shard> SHARDS =
            List.of(new Shard("b", "", 0), new Shard("a", "", 0), new Shard("c", "", 5));
    private static final Tokens TOKENS = new Tokens("map");

    /** A token that the stream handed out, and how many events it had given by then. */
    private record Checkpoint(Doc token, int given) {}

    @Property(seed = "5", tries = 150)
    void everyTokenResumesWithTheExactRemainder(@ForAll long seed) {
        Random random = new Random(seed);
        Map<String, List<ShardToken>> histories = new HashMap<>();
        List<Position> expected = new ArrayList<>();
        for (Shard shard : SHARDS) {
            histories.put(shard.name(), history(random));
            histories.get(shard.name()).stream()
                    .filter(event -> event.time() >= shard.addedAt())
                    .forEach(event -> expected.add(new Position(event.time(), shard.name(), event)));
        }
        // Sorted without the code under test.
        expected.sort(Comparator.comparing(each ->
                "%04d %s %s".formatted(each.time(), each.shard(), each.event().toDoc())));

        List<Checkpoint> checkpoints = new ArrayList<>();
        assertThat(run(histories, Position.at(1), random, checkpoints)).isEqualTo(expected);
        assertThat(checkpoints.stream().map(checkpoint -> checkpoint.token().string("_data")))
                .isSorted();
        for (Checkpoint checkpoint : new LinkedHashSet<>(checkpoints)) {
            assertThat(run(histories, TOKENS.decode(checkpoint.token()), random, new ArrayList<>()))
                    .isEqualTo(expected.subList(checkpoint.given(), expected.size()));
        }
    }

    @Test
    void anEventWaitsForEveryShardThatCouldStillComeFirst() {
        StreamMerge merge = new StreamMerge(Position.at(1));
        Stream.of("a", "b", "c").forEach(shard -> merge.add(new Position(1, shard, null)));
        ShardToken event = event(7, 0, 0);
        merge.accept("b", List.of(Doc.of("_id", event.toDoc())), event, false);
        merge.accept("a", List.of(), mark(7), false);
        merge.accept("c", List.of(), mark(7), false);

        assertThat(merge.peek()).isNull();
        assertThat(Stream.of("a", "c").filter(shard -> merge.holdsUp(shard, Position.of("b", event))))
                .containsExactly("a");
        merge.accept("a", List.of(), mark(8), false);
        assertThat(merge.peek().position()).isEqualTo(Position.of("b", event));
    }

    @Test
    void aRemovedShardsLastEventKeepsItsTurnAndThenTheShardHoldsNothingUp() {
        StreamMerge merge = new StreamMerge(Position.at(1));
        Stream.of("a", "b").forEach(shard -> merge.add(new Position(1, shard, null)));
        ShardToken last = event(5, 0, 0);
        merge.accept("b", List.of(Doc.of("_id", last.toDoc())), mark(6), false);
        merge.retire("b");
        assertThat(merge.peek()).isNull();

        merge.accept("a", List.of(), mark(9), false);
        assertThat(merge.peek().position()).isEqualTo(Position.of("b", last));
        merge.remove(merge.peek());
        assertThat(merge.resumePoint()).isEqualTo(Position.at(9));
    }

    /** At each time nothing, one event, or a transaction; an event may come in fragments. */
    private static List<ShardToken> history(Random random) {
        List<ShardToken> events = new ArrayList<>();
        for (int time = 1; time < END; time++) {
            int operations = Math.max(0, random.nextInt(6) - 2);
            for (int index = 0; index < operations; index++) {
                int fragments = random.nextInt(4) == 0 ? 3 : 1;
                for (int fragment = 0; fragment < fragments; fragment++) {
                    events.add(event(time, index, fragment));
                }
            }
        }
        return events;
    }

    private static List<Position> run(
            Map<String, List<ShardToken>> histories, Position start, Random random, List<Checkpoint> checkpoints) {
        StreamMerge merge = new StreamMerge(start);
        Map<String, ModelCursor> cursors = new HashMap<>();
        Consumer<Position> open = from -> cursors.put(
                from.shard(),
                new ModelCursor(
                        from.shard(),
                        histories.get(from.shard()),
                        from.event() == null ? mark(from.time()) : from.event()));
        for (Shard shard : SHARDS) {
            Position from = start.on(shard);
            merge.add(from);
            open.accept(from);
        }
        List<Position> given = new ArrayList<>();
        while (merge.resumePoint().time() < END) {
            if (random.nextInt(8) == 0) {
                merge.dropEvents().forEach(open);
            }
            cursors.get(SHARDS.get(random.nextInt(SHARDS.size())).name()).send(merge, random);
            for (int room = random.nextInt(4); room > 0 && merge.peek() != null; room--) {
                StreamMerge.Event event = merge.peek();
                merge.remove(event);
                given.add(event.position());
                checkpoints.add(new Checkpoint(TOKENS.encode(event.position()), given.size()));
            }
            checkpoints.add(new Checkpoint(TOKENS.encode(merge.resumePoint()), given.size()));
        }
        return given;
    }

    /** Its only state is its last token, so every batch is also what a cursor reopened from that token would give. */
    private static final class ModelCursor {
        private final String shard;
        private final List<ShardToken> history;
        private ShardToken last;

        ModelCursor(String shard, List<ShardToken> history, ShardToken start) {
            this.shard = shard;
            this.history = history;
            this.last = start;
        }

        void send(StreamMerge merge, Random random) {
            List<ShardToken> rest =
                    history.stream().filter(event -> event.compareTo(last) > 0).toList();
            List<ShardToken> batch = rest.subList(0, Math.min(rest.size(), random.nextInt(4)));
            last = batch.isEmpty() ? last : batch.get(batch.size() - 1);
            long next = batch.size() < rest.size() ? rest.get(batch.size()).time() : END;
            if (next > last.time() && random.nextBoolean()) {
                last = mark(random.nextLong(last.time(), next) + 1);
            }
            merge.accept(
                    shard,
                    batch.stream().map(event -> Doc.of("_id", event.toDoc())).toList(),
                    last,
                    false);
        }
    }

    private static ShardToken event(long time, int index, int fragment) {
        return ShardToken.of(
                Doc.of("_data", "82%016X2B042C0100%s6E%s04".formatted(time, number(index), number(fragment))));
    }

    private static ShardToken mark(long time) {
        return ShardToken.of(Doc.of("_data", "82%016X2B0429296E1404".formatted(time)));
    }

    private static String number(int value) {
        return value == 0 ? "29" : "2B%02X".formatted(2 * value);
    }
}
