package io.shardgate.routing.fence;

import static java.util.concurrent.CompletableFuture.completedFuture;
import static org.assertj.core.api.Assertions.assertThat;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Scheduler;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.PriorityQueue;
import java.util.Queue;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.Test;

class LeaseTest {
    private final ManualTime time = new ManualTime();
    private final List<Duration> removals = new ArrayList<>();
    private final Lease lease = new Lease(
            "shard0",
            "self",
            this::answer,
            time,
            () -> new Lease.Statement("map", 1, List.of(), null),
            (shard, reply) -> {});
    private long othersBeat = 1;

    private CompletableFuture<Doc> answer(String shard, Command command) {
        if (command.name().equals("update")) {
            removals.add(Duration.ofNanos(time.nanoTime()));
            return completedFuture(Replies.OK);
        }
        Doc leases = removals.isEmpty() ? Doc.of("other", Doc.of("beat", othersBeat)) : Doc.EMPTY;
        return completedFuture(Replies.ok(
                Doc.of("value", Doc.of("format", Records.FORMAT, "shard", shard, "minVersion", 0L, "leases", leases))));
    }

    private void renewEachSecond(int seconds) {
        for (int i = 0; i < seconds; i++) {
            lease.renew();
            time.advance(Duration.ofSeconds(1));
        }
    }

    @Test
    void aStillLeaseGoesAsItLapsesAndNotAtTheNextRenewal() {
        renewEachSecond(7);
        assertThat(removals).containsExactly(Duration.ofMillis(4250).plusNanos(1));
    }

    @Test
    void aLeaseThatIsRenewedAtTheLastMomentStays() {
        renewEachSecond(4);
        lease.renew();
        othersBeat++;
        time.advance(Duration.ofSeconds(1));
        renewEachSecond(2);
        assertThat(removals).isEmpty();
    }

    @Test
    void anOutageOfOurOwnGivesTheOthersAFullLease() {
        renewEachSecond(4);
        time.advance(Duration.ofSeconds(10));
        renewEachSecond(7);
        assertThat(removals).containsExactly(Duration.ofMillis(14_000 + 4250).plusNanos(1));
    }

    private static final class ManualTime implements Scheduler {
        private record Event(long at, Runnable task) {}

        private final Queue<Event> events = new PriorityQueue<>(Comparator.comparingLong(Event::at));
        private long now;

        @Override
        public long nanoTime() {
            return now;
        }

        @Override
        public Instant wallTime() {
            return Instant.EPOCH.plusNanos(now);
        }

        @Override
        public Runnable schedule(Duration delay, Runnable task) {
            Event event = new Event(now + delay.toNanos(), task);
            events.add(event);
            return () -> events.remove(event);
        }

        void advance(Duration duration) {
            long end = now + duration.toNanos();
            while (!events.isEmpty() && events.peek().at() <= end) {
                Event event = events.remove();
                now = event.at();
                event.task().run();
            }
            now = end;
        }
    }
}
