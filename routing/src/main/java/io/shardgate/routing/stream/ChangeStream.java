package io.shardgate.routing.stream;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;
import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.cursor.Batch;
import io.shardgate.routing.cursor.Source;
import io.shardgate.routing.fence.Leases;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/**
 * One open stream. While a getMore waits, it reads from the shards whose {@link Lookout} has seen something for it, and
 * takes the others' progress on the lookouts' word. Otherwise it only reads ahead through a backlog, by two batches.
 */
final class ChangeStream implements Source {
    private static final Duration DEFAULT_WAIT = Duration.ofSeconds(1);

    /** Even without a wait, the shards need a moment to say what they have. */
    private static final long SHORTEST_WAIT_MILLIS = 8;

    /** How long past its own wait a getMore stays for an event that is held up, or a read that is under way. */
    private static final Duration GRACE = Duration.ofMillis(500);

    private static final Duration RETRY_PAUSE = Duration.ofMillis(100);

    /** A shard's wait where no lookout helps. It is short because nothing but an event ends it. */
    private static final Duration POLL = Duration.ofMillis(100);

    private static final Doc CLOSED = ErrorCode.CURSOR_KILLED.reply("the change stream was closed");

    private record Waiter(Batch batch, Deadline deadline, Deadline limit, CompletableFuture<Doc> reply) {}

    private final Cluster cluster;
    private final StreamBudget budget;
    private final StreamRequest request;
    private final Tokens tokens;
    private final Position start;
    private final StreamFigures.Progress progress;
    private final StreamMerge merge;
    private final Feeds feeds;
    private final Runnable wake = this::review;

    private long heldBytes;
    private @Nullable Waiter waiter;
    private @Nullable Doc failure;
    private boolean ended;

    ChangeStream(
            Cluster cluster,
            StreamBudget budget,
            Function<String, Lookout> lookouts,
            StreamRequest request,
            ShardMap map,
            Position start,
            StreamFigures.Progress progress) {
        this.progress = progress;
        this.cluster = cluster;
        this.budget = budget;
        this.request = request;
        this.tokens = new Tokens(map.id());
        this.start = start;
        this.merge = new StreamMerge(start);
        this.feeds = new Feeds(cluster, budget, lookouts, request, map, start, merge, wake, this::fail);
    }

    /** Opens every shard's cursor, so that a bad pipeline fails now, and gives the first reply, which has no events. */
    CompletableFuture<Doc> open() {
        return Async.all(List.copyOf(feeds.all()), feed -> {
                    ShardFeed.Request opening = feed.open(feeds.map(), false);
                    return opening.reply().thenAccept(reply -> {
                        Replies.check(requireNonNull(feed.claim(opening, reply)));
                    });
                })
                .whenComplete((done, error) -> {
                    if (error != null) {
                        close();
                    }
                })
                .thenApply(done -> reply(new Batch(0), true, start));
    }

    @Override
    public CompletableFuture<Doc> next(Command getMore) {
        Scheduler scheduler = cluster.scheduler();
        long millis = Math.min(Integer.MAX_VALUE, getMore.body().number("maxTimeMS", DEFAULT_WAIT.toMillis()));
        Duration wait = Duration.ofMillis(Math.max(millis, SHORTEST_WAIT_MILLIS));
        Waiter mine = new Waiter(
                Batch.forGetMore(getMore),
                scheduler.after(wait),
                scheduler.after(wait.plus(GRACE)),
                new CompletableFuture<>());
        step(() -> waiter = mine);
        if (!mine.reply().isDone()) {
            for (Deadline moment : List.of(mine.deadline(), mine.limit())) {
                mine.reply().thenRun(scheduler.schedule(moment.remaining(), wake));
            }
        }
        return mine.reply();
    }

    @Override
    public void close() {
        step(this::discard);
    }

    private void review() {
        step(() -> {});
    }

    private void discard() {
        fail(CLOSED);
        merge.clear();
    }

    /** Applies a change of state under the lock, then answers the waiting getMore or asks the shards for what it needs. */
    private void step(Runnable change) {
        Waiter answered;
        Doc reply;
        synchronized (this) {
            try {
                feeds.followRemovals();
                change.run();
                reply = waiter == null ? null : advance(waiter);
            } catch (RuntimeException e) {
                fail(Replies.of(e));
                reply = failure;
            }
            answered = reply == null ? null : waiter;
            if (reply != null) {
                waiter = null;
                feeds.leaveLookouts();
            }
            keepToBudget();
            progress.update(merge.holdingUp(), waiter != null);
        }
        if (answered != null) {
            answered.reply().complete(reply);
        }
    }

    private @Nullable Doc advance(Waiter waiting) {
        Map<String, Sight> sights = feeds.consultLookouts();
        Batch batch = waiting.batch();
        Position last = release(batch);
        if (ended) {
            discard();
            return reply(batch, false, requireNonNull(last));
        }
        if (batch.isEmpty() && failure != null) {
            return failure;
        }
        Position held = merge.earliestEvent().orElse(null);
        boolean due = held == null && waiting.deadline().hasPassed();
        if (!batch.isEmpty()
                || waiting.limit().hasPassed()
                || (due && feeds.all().stream().noneMatch(feed -> feed.state == ShardFeed.State.READING))) {
            // So that the shards work while the client does.
            feeds.all().stream()
                    .filter(feed -> feed.canReadAhead(merge.count(feed.shard())))
                    .forEach(feed -> ask(feed, Duration.ZERO, null));
            return reply(batch, false, merge.resumePoint());
        }
        for (ShardFeed feed : feeds.all()) {
            if (!due && merge.count(feed.shard()) == 0) {
                drive(feed, sights.get(feed.shard()), held != null && merge.holdsUp(feed.shard(), held) ? held : null);
            }
        }
        return null;
    }

    /** Moves events into the batch, and gives the last one's place. */
    private @Nullable Position release(Batch batch) {
        Position last = null;
        StreamMerge.Event oldest = merge.peek();
        for (StreamMerge.Event event = oldest; event != null && !ended; event = merge.peek()) {
            Doc document = event.document();
            if (document != null && !batch.offer(document.with("_id", tokens.encode(event.position())))) {
                break;
            }
            ended = document == null;
            merge.remove(event);
            last = event.position();
        }
        if (oldest != null && !batch.isEmpty()) {
            progress.delivered(batch.size(), oldest);
        }
        return last;
    }

    private Doc reply(Batch batch, boolean first, Position resumePoint) {
        progress.handedOut(resumePoint.time());
        return batch.toReply(
                first, request.namespace(), !ended, Doc.of("postBatchResumeToken", tokens.encode(resumePoint)));
    }

    /** Keeps one shard's part going. {@code held} is an event that waits for this shard to get past it. */
    private void drive(ShardFeed feed, @Nullable Sight sight, @Nullable Position held) {
        if (held != null && feed.nudgedFor != held.time()) {
            feed.nudgedFor = held.time();
            // If it fails, the next lease renewal moves the shard on within a second.
            cluster.nudger().reach(feed.shard(), held.time() + 1);
        }
        if (feed.state != ShardFeed.State.IDLE) {
            return;
        }
        if (sight == null) {
            ask(feed, POLL, null);
        } else if (feed.hasPassed(sight)) {
            if (held != null) {
                feeds.wakePast(feed, sight);
            }
        } else if (!sight.equals(feed.emptyAt)) {
            ask(feed, Duration.ZERO, sight);
        } else if (ClusterClock.isBefore(feed.reached(), sight.through())) {
            // Its member lags behind the lookout's.
            ask(feed, POLL, sight);
        } else {
            feeds.wakePast(feed, sight);
        }
    }

    private void ask(ShardFeed feed, Duration wait, @Nullable Sight sight) {
        ShardFeed.Request sent = feed.hasCursor() ? feed.getMore(wait) : feed.open(feeds.map(), true);
        later(sent.reply().thenCompose(given -> {
            CompletableFuture<Doc> whole = sent.needsLookups() && Replies.isOk(given)
                    ? Async.call(() -> new Lookups(cluster, request, feed.shard()).complete(given))
                    : completedFuture(given);
            return whole.thenCompose(reply -> currentMap(feed.shard(), reply))
                    .handle((current, error) -> (Runnable) () -> {
                        Doc claimed = feed.claim(sent, error == null ? whole.join() : given);
                        if (claimed != null) {
                            absorb(
                                    feed,
                                    error == null ? claimed : Replies.of(error),
                                    error == null ? current : feeds.map(),
                                    sight);
                        }
                    });
        }));
    }

    /** Applies a change when it is ready, and never from inside the step that asked for it. */
    private void later(CompletableFuture<Runnable> change) {
        change.thenAccept(ready -> {
            if (Thread.holdsLock(this)) {
                cluster.scheduler().schedule(Duration.ZERO, () -> step(ready));
            } else {
                step(ready);
            }
        });
    }

    /**
     * A map that is at least as new as anything in a reply that has arrived. Without a live lease there might be a shard
     * or a key that this router has not heard of.
     */
    private CompletableFuture<ShardMap> currentMap(String shard, Doc reply) {
        if (!Replies.isOk(reply)) {
            return completedFuture(cluster.maps().current());
        }
        return cluster.permits()
                .enter(request.scope(), true, cluster.scheduler().after(Leases.PATIENCE))
                .thenCompose(permit -> {
                    permit.release();
                    return cluster.dispatcher()
                            .confirm(shard, permit.map().version())
                            .thenApply(done -> permit.map());
                });
    }

    private void absorb(ShardFeed feed, Doc reply, ShardMap current, @Nullable Sight sight) {
        feed.emptyAt = null;
        if (!Replies.isOk(reply)) {
            recover(feed, reply);
            return;
        }
        feed.patience = null;
        feeds.adopt(current);
        if (!feeds.isCurrent(feed)) {
            feed.drop();
            return;
        }
        ShardToken promise = ShardToken.of(reply.doc("cursor").doc("postBatchResumeToken"));
        List<Doc> batch = Replies.batch(reply);
        if (batch.isEmpty() && feed.hasCursor()) {
            feed.emptyAt = sight;
        }
        // Any other shard's cursor is simply reopened past its invalidate.
        merge.accept(
                feed.shard(),
                feed.advance(batch, promise),
                promise,
                !feed.hasCursor() && request.endsOn(feed.shard(), feeds.map()));
    }

    /** Rides out a failover by reopening the cursor. Any other error ends the stream. */
    private void recover(ShardFeed feed, Doc error) {
        feed.drop();
        boolean resumable = Replies.isRetriable(error)
                || Replies.hasLabel(error, Replies.RESUMABLE)
                || ErrorCode.CURSOR_NOT_FOUND.isIn(error);
        Deadline patience =
                requireNonNullElse(feed.patience, cluster.scheduler().after(Leases.PATIENCE));
        feed.patience = patience;
        if (!resumable || patience.hasPassed()) {
            fail(resumable ? Replies.withLabel(error, Replies.RESUMABLE) : error);
            return;
        }
        feed.state = ShardFeed.State.WAITING;
        later(cluster.scheduler().sleep(RETRY_PAUSE).thenApply(due -> feed::endPause));
    }

    /** Events that were read ahead can be read again, so a stream that nobody waits on gives them up when memory is short. */
    private void keepToBudget() {
        budget.hold(wake, heldBytes, merge.bytes());
        heldBytes = merge.bytes();
        if (waiter == null && failure == null && budget.isExceededBy(feeds.all().size(), heldBytes)) {
            merge.dropEvents().forEach(feeds::rewind);
            keepToBudget();
        }
    }

    private void fail(Doc error) {
        if (failure == null) {
            failure = error;
            progress.end();
        }
        feeds.stop();
    }
}
