package io.shardgate.routing.shard;

import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.PriorityQueue;
import java.util.Queue;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;
import org.bson.BsonTimestamp;
import org.junit.jupiter.api.Test;

/** Pacing and sharing, in virtual time, on a shard that answers in a millisecond. */
class NudgerTest implements Scheduler, Shards {
    private static final long MILLISECOND = 1_000_000;

    private record Task(long due, Runnable action) {}

    private final Queue<Task> tasks = new PriorityQueue<>(Comparator.comparingLong(Task::due));
    private final List<Long> notes = new ArrayList<>();
    private final ClusterClock clock = new ClusterClock(this);
    private final Nudger nudger =
            new Nudger(this, this, clock, shard -> shard.equals("aws") ? DocumentDb.DIALECT : Dialect.MONGODB);
    private int failures;
    private long now;

    @Test
    void howeverManyWaitAShardGetsAtMostAHundredNotesInAnySecond() {
        List<CompletableFuture<Void>> waits = new ArrayList<>();
        for (int tick = 0; tick < 3000; tick++) {
            // A pause lets the burst allowance build up again.
            schedule(Duration.ofMillis(tick < 1500 ? tick : tick + 2000), () -> {
                clock.offer(clock.now() + 1);
                IntStream.range(0, 10).forEach(waiter -> waits.add(nudger.reach("a", clock.now() + 1)));
            });
        }
        runAll();

        assertThat(waits).hasSize(30_000).allMatch(wait -> wait.isDone() && !wait.isCompletedExceptionally());
        assertThat(notes.stream()
                        .mapToLong(start -> notes.stream()
                                .filter(time -> time >= start && time <= start + 1000 * MILLISECOND)
                                .count())
                        .max()
                        .orElseThrow())
                .isBetween(90L, 100L);
    }

    @Test
    void aNoteThatFailsFailsItsWaitersAndNotTheNext() {
        failures = 1;
        CompletableFuture<Void> failed = nudger.reach("a", clock.now() + 1);
        runAll();
        CompletableFuture<Void> next = nudger.reach("a", clock.now() + 1);
        runAll();
        assertThat(failed).isCompletedExceptionally();
        assertThat(next).isCompletedWithValue(null);
    }

    @Test
    void noNoteIsWrittenForATimeThatIsReachedOrToAShardThatTakesNone() {
        nudger.committed("a", Doc.of("operationTime", new BsonTimestamp(clock.now())));
        assertThat(nudger.reach("a", clock.now())).isCompleted();
        assertThat(nudger.reach("aws", clock.now() + 1)).isCompleted();
        assertThat(notes).isEmpty();
    }

    private void runAll() {
        while (!tasks.isEmpty()) {
            Task task = tasks.remove();
            now = task.due();
            task.action().run();
        }
    }

    @Override
    public CompletableFuture<Doc> send(String shard, Command command, Lane lane) {
        notes.add(now);
        Doc reply = failures-- > 0
                ? ErrorCode.HOST_UNREACHABLE.reply("gone")
                : Replies.ok(Doc.of("operationTime", new BsonTimestamp(clock.now() + 1)));
        return sleep(Duration.ofMillis(1)).thenApply(due -> reply);
    }

    @Override
    public void connect(String name, String uri, Gate gate) {}

    @Override
    public void disconnect(String name) {}

    @Override
    public long nanoTime() {
        return now;
    }

    @Override
    public Instant wallTime() {
        return Instant.ofEpochSecond(1000);
    }

    @Override
    public Runnable schedule(Duration delay, Runnable action) {
        Task task = new Task(now + delay.toNanos(), action);
        tasks.add(task);
        return () -> tasks.remove(task);
    }
}
