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
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Dialect;
import io.shardgate.routing.shard.Scheduler;
import io.shardgate.shardmap.Shard;
import io.shardgate.shardmap.ShardMap;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/**
 * One open stream: keeps the shards' cursors going while a getMore waits, and otherwise reads at most one batch ahead.
 *
 * <p>A getMore that waits on a shard does not notice a nudge. So a stream that has just had events waits briefly, a quiet
 * one waits long, and a long wait that holds up an event is abandoned for another cursor.
 */
final class ChangeStream implements Source {
    private static final Duration DEFAULT_WAIT = Duration.ofSeconds(1);
    private static final Duration ACTIVE_FOR = Duration.ofMillis(200);

    /** How long past its own wait a getMore stays for an event that has arrived but is held up. */
    private static final Duration GRACE = Duration.ofMillis(500);

    private static final Duration RETRY_PAUSE = Duration.ofMillis(100);

    /** How long before the client's wait a shard's ends, so that the reply carries a fresh token. */
    private static final Duration MARGIN = Duration.ofMillis(30);

    /** The wait on a shard that holds up an event and cannot be nudged. */
    private static final Duration PASSIVE_WAIT = Duration.ofMillis(100);

    /** Abandoning a wait costs a new cursor and, until the wait ends, another connection. */
    private static final int REOPEN_WEIGHT = 3;

    private static final Doc CLOSED = ErrorCode.CURSOR_KILLED.reply("the change stream was closed");

    private record Waiter(
            Batch batch, Duration length, Deadline deadline, Deadline limit, CompletableFuture<Doc> reply) {}

    private final Cluster cluster;
    private final StreamBudget budget;
    private final StreamRequest request;
    private final Tokens tokens;
    private final Position start;
    private final StreamMerge merge;
    private final Map<String, ShardFeed> feeds = new TreeMap<>();

    private ShardMap map;
    private Deadline active;
    private @Nullable Waiter waiter;
    private @Nullable Doc failure;
    private boolean ended;

    ChangeStream(Cluster cluster, StreamBudget budget, StreamRequest request, ShardMap map, Position start) {
        this.budget = budget;
        this.cluster = cluster;
        this.request = request;
        this.tokens = new Tokens(map.id());
        this.start = start;
        this.merge = new StreamMerge(start);
        this.map = map;
        this.active = cluster.scheduler().after(Duration.ZERO);
        adopt(map);
    }

    /** Opens every shard's cursor, so that a bad pipeline fails now, and gives the first reply, which has no events. */
    CompletableFuture<Doc> open() {
        return Async.all(List.copyOf(feeds.values()), feed -> {
                    ShardFeed.Request opening = feed.open(map, false);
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
        // Even without a wait, the shards need a moment to say what they have.
        long millis = Math.min(Integer.MAX_VALUE, getMore.body().number("maxTimeMS", DEFAULT_WAIT.toMillis()));
        Duration wait = Duration.ofMillis(Math.max(millis, 2 * StreamBudget.SHORTEST_WAIT.toMillis()));
        Waiter mine = new Waiter(
                Batch.forGetMore(getMore),
                wait,
                scheduler.after(wait),
                scheduler.after(wait.plus(GRACE)),
                new CompletableFuture<>());
        step(() -> waiter = mine);
        if (!mine.reply().isDone()) {
            for (Deadline moment : List.of(mine.deadline(), mine.limit())) {
                mine.reply().thenRun(scheduler.schedule(moment.remaining(), () -> step(() -> {})));
            }
        }
        return mine.reply();
    }

    @Override
    public void close() {
        step(() -> fail(CLOSED));
    }

    /** Applies a change of state under the lock, then answers the waiting getMore or asks the shards for what it needs. */
    private void step(Runnable change) {
        Waiter answered;
        Doc reply;
        synchronized (this) {
            try {
                change.run();
                reply = waiter == null ? null : advance(waiter);
            } catch (RuntimeException e) {
                fail(Replies.of(e));
                reply = failure;
            }
            answered = reply == null ? null : waiter;
            if (reply != null) {
                waiter = null;
            }
        }
        if (answered != null) {
            answered.reply().complete(reply);
        }
    }

    private @Nullable Doc advance(Waiter waiting) {
        Batch batch = waiting.batch();
        Position last = release(batch);
        if (ended) {
            fail(CLOSED);
            return reply(batch, false, requireNonNull(last));
        }
        Position held = merge.earliestEvent().orElse(null);
        if (batch.isEmpty() && failure != null) {
            return failure;
        }
        if (!batch.isEmpty() || (held == null ? waiting.deadline() : waiting.limit()).hasPassed()) {
            // One batch ahead, so that the shard works while the client does.
            feeds.values().stream()
                    .filter(feed -> feed.hasBacklog() && !merge.hasEvents(feed.shard()))
                    .forEach(feed -> ask(feed, Duration.ZERO, 0));
            return reply(batch, false, merge.resumePoint());
        }
        for (ShardFeed feed : feeds.values()) {
            if (!merge.hasEvents(feed.shard())) {
                drive(feed, held != null && merge.holdsUp(feed.shard(), held) ? held : null, waiting);
            }
        }
        return null;
    }

    /** Moves events into the batch, and gives the last one's place. */
    private @Nullable Position release(Batch batch) {
        Position last = null;
        for (StreamMerge.Event event = merge.peek(); event != null && !ended; event = merge.peek()) {
            Doc document = event.document();
            if (document != null && !batch.offer(document.with("_id", tokens.encode(event.position())))) {
                break;
            }
            ended = document == null;
            merge.remove(event);
            last = event.position();
        }
        return last;
    }

    private Doc reply(Batch batch, boolean first, Position resumePoint) {
        return batch.toReply(
                first, request.namespace(), !ended, Doc.of("postBatchResumeToken", tokens.encode(resumePoint)));
    }

    /** Keeps one shard's cursor going. {@code held} is an event that waits for this shard to get past it. */
    private void drive(ShardFeed feed, @Nullable Position held, Waiter waiting) {
        if (held != null && feed.canBeNudged() && feed.nudgedFor != held.time() && !feed.nudging) {
            nudge(feed, held.time());
        }
        Deadline waitEnds = feed.waitEnds;
        if (waitEnds != null) {
            if (held != null
                    && feed.predatesNudge
                    && waitEnds.remaining().compareTo(budget.shortWait().multipliedBy(2)) > 0) {
                // The new cursor opens while the nudge is under way.
                feed.drop();
                ask(feed, Duration.ZERO, REOPEN_WEIGHT);
            }
        } else if (!feed.hasCursor() || (held != null && feed.predatesNudge && !feed.nudging)) {
            ask(feed, Duration.ZERO, 0);
        } else if (held == null && active.hasPassed()) {

            // Within the margin, the wait is for the client's next getMore.
            Duration left = waiting.deadline().remaining().minus(MARGIN);
            ask(feed, left.compareTo(StreamBudget.SHORTEST_WAIT) < 0 ? waiting.length() : left, 0);
        } else if (held == null || !feed.nudging) {
            ask(feed, feed.canBeNudged() ? budget.shortWait() : PASSIVE_WAIT, 1);
        }
    }

    /** {@code weight} is what the request adds to the load until it is answered. */
    private void ask(ShardFeed feed, Duration wanted, int weight) {
        Duration wait = Collections.min(List.of(wanted, DEFAULT_WAIT));
        ShardFeed.Request sent = feed.hasCursor() ? feed.getMore(wait) : feed.open(map, true);
        feed.waitEnds = cluster.scheduler().after(wait);
        budget.addLoad(weight);
        later(sent.reply().thenCompose(reply -> {
            budget.addLoad(-weight);
            return currentMap(feed.shard(), reply).handle((current, error) -> (Runnable) () -> {
                Doc claimed = feed.claim(sent, reply);
                if (claimed != null) {
                    absorb(feed, error == null ? claimed : Replies.of(error), error == null ? current : map);
                }
            });
        }));
    }

    private void nudge(ShardFeed feed, long time) {
        feed.nudgedFor = time;
        feed.predatesNudge = true;
        if (!cluster.nudger().hasReached(feed.shard(), time + 1)) {
            feed.nudging = true;
            // If it fails, the next lease renewal moves the shard on within a second.
            later(cluster.nudger().reach(feed.shard(), time + 1).handle((done, error) -> () -> feed.nudging = false));
        }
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

    private void absorb(ShardFeed feed, Doc reply, ShardMap current) {
        if (!Replies.isOk(reply)) {
            recover(feed, reply);
            return;
        }
        feed.patience = null;
        adopt(current);
        if (!feed.fits(map)) {
            feed.drop();
            return;
        }
        ShardToken promise = ShardToken.of(reply.doc("cursor").doc("postBatchResumeToken"));
        List<Doc> events = feed.advance(Replies.batch(reply), promise);
        // Any other shard's cursor is simply reopened past its invalidate.
        merge.accept(feed.shard(), events, promise, !feed.hasCursor() && request.endsOn(feed.shard(), map));
        if (!events.isEmpty()) {
            active = cluster.scheduler().after(ACTIVE_FOR);
        }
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
        // Until the pause is over the feed counts as waiting.
        feed.waitEnds = cluster.scheduler().after(Duration.ZERO);
        later(cluster.scheduler().sleep(RETRY_PAUSE).thenApply(due -> feed::drop));
    }

    private void adopt(ShardMap current) {
        if (current.version() >= map.version()) {
            map = current;
        }
        for (Shard shard : map.shards()) {
            if (!feeds.containsKey(shard.name())) {
                Position from = start.on(shard);
                feeds.put(
                        shard.name(), new ShardFeed(from, Dialect.of(shard.kind()), request, cluster.shards(), budget));
                budget.add(1);
                merge.add(from);
            }
        }
    }

    private void fail(Doc error) {
        if (failure == null) {
            failure = error;
            budget.add(-feeds.size());
        }
        feeds.values().forEach(ShardFeed::drop);
    }
}
