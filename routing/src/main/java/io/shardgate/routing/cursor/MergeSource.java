package io.shardgate.routing.cursor;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.shard.Shards;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** Merges the cursors of several shards. It holds one batch a shard, and asks for the next only when that is used up. */
public final class MergeSource implements Source {
    /** The size of the runs in which results go on to another command. */
    private static final int RUN_BYTES = 4 * 1024 * 1024;

    private static final class Feed {
        final RemoteCursor remote;
        final Lane lane;
        final Deque<Doc> buffer = new ArrayDeque<>();
        volatile boolean open;
        Doc headKey = Doc.EMPTY;

        Feed(RemoteCursor remote, Lane lane) {
            this.remote = remote;
            this.lane = lane;
        }

        boolean needsMore() {
            return open && buffer.isEmpty();
        }
    }

    private final List<Feed> feeds = new ArrayList<>();
    private final CompletableFuture<Void> closed = new CompletableFuture<>();
    private final Shards shards;
    private final Scatter scatter;
    private final TimeLimit limit;
    private final boolean allowsPartial;
    private String namespace = "";
    private Doc extra = Doc.EMPTY;
    private volatile boolean partial;
    private long toSkip;
    private long toReturn;

    private MergeSource(Operation operation, Scatter scatter, TimeLimit limit) {
        this.shards = operation.cluster().shards();
        this.scatter = scatter;
        this.limit = limit;
        this.allowsPartial = allowsPartial(operation.command());
        this.toSkip = scatter.window().skip();
        this.toReturn = scatter.window().limit();
    }

    /** Whether the client would rather have some shards' results than an error. In a transaction any error aborts. */
    public static boolean allowsPartial(Command command) {
        return command.body().flag("allowPartialResults")
                && command.name().equals("find")
                && !command.isInTransaction();
    }

    /** Opens a cursor on each shard. If any fails, all are closed: no answer comes from part of the data unasked. */
    public static CompletableFuture<MergeSource> open(
            Operation operation, Sender sender, Scatter scatter, TimeLimit limit) {
        MergeSource merge = new MergeSource(operation, scatter, limit);
        Sender bound = (merge.allowsPartial ? limit.withReserve() : limit).bound(sender, merge.shards);
        List<Map.Entry<String, Command>> asked = List.copyOf(scatter.commands().entrySet());
        return Async.all(
                        asked,
                        each -> merge.allowsPartial
                                        && !operation.cluster().leases().isLive(each.getKey())
                                ? completedFuture(
                                        ErrorCode.HOST_UNREACHABLE.reply("shard " + each.getKey() + " is down"))
                                : Async.call(() -> bound.send(each.getKey(), each.getValue()))
                                        .exceptionally(Replies::of))
                .thenApply(replies -> {
                    Doc failure = null;
                    for (int i = 0; i < replies.size(); i++) {
                        Doc reply = replies.get(i);
                        if (Replies.isOk(reply)) {
                            merge.add(asked.get(i).getKey(), asked.get(i).getValue(), reply);
                        } else if (!merge.forgives(reply) && failure == null) {
                            failure = reply;
                        }
                    }
                    if (failure != null) {
                        merge.close();
                        throw new CommandException(failure);
                    }
                    return merge;
                });
    }

    private void add(String shard, Command sent, Doc reply) {
        Feed feed =
                new Feed(RemoteCursor.of(shard, reply, sent), sent.isInTransaction() ? Lane.TRANSACTION : Lane.REQUEST);
        feeds.add(feed);
        absorb(feed, reply);
        extra = extra.isEmpty() ? reply.only("writeConcernError") : extra;
    }

    /** Only a shard that is out of reach or time is left out: any other error is the query's own. */
    private boolean forgives(Doc error) {
        boolean forgiven = allowsPartial
                && !ErrorCode.STALE_CONFIG.isIn(error)
                && (Replies.isRetriable(error)
                        || ErrorCode.MAX_TIME_MS_EXPIRED.isIn(error)
                        || ErrorCode.CURSOR_NOT_FOUND.isIn(error));
        if (forgiven) {
            partial = true;
        }
        return forgiven;
    }

    /** Runs the action once the results have been read or given up. */
    public MergeSource whenClosed(Runnable action) {
        closed.thenRun(action);
        return this;
    }

    /** The first reply to the client's command, whose cursor is registered if there is more. */
    public CompletableFuture<Doc> reply(Cursors cursors, Command command, String cursorNamespace) {
        Doc body = command.body();
        Doc outcome = extra;
        namespace = cursorNamespace;
        extra = command.isInTransaction() ? Doc.EMPTY : body.doc("readConcern").only("atClusterTime");
        Batch batch = new Batch(
                (body.has("cursor") ? body.doc("cursor") : body).number("batchSize", Cursors.FIRST_BATCH_SIZE));
        return fill(batch, Doc.EMPTY).thenApply(done -> {
            Doc reply = toReply(batch, true, body.flag("singleBatch"));
            return cursors.register(command, outcome.isEmpty() ? reply : reply.plus(outcome), this, false);
        });
    }

    @Override
    public CompletableFuture<Doc> next(Command getMore) {
        Batch batch = Batch.forGetMore(getMore);
        limit.resume();
        return fill(batch, getMore.body().only("comment")).thenApply(done -> toReply(batch, false, false));
    }

    /** Hands all results to a step, one run at a time, and closes. */
    public CompletableFuture<Void> drain(Function<List<Doc>, CompletableFuture<?>> step) {
        return Async.repeat(() -> {
                    Batch batch = new Batch(Long.MAX_VALUE, RUN_BYTES);
                    return fill(batch, Doc.EMPTY)
                            .thenCompose(done -> batch.isEmpty()
                                    ? completedFuture(false)
                                    : step.apply(batch.documents()).thenApply(taken -> true));
                })
                .thenRun(() -> Replies.checkClean(Replies.ok(extra)))
                .whenComplete((done, failure) -> close());
    }

    @Override
    public void close() {
        for (Feed feed : feeds) {
            if (feed.open && !closed.isDone()) {
                feed.remote.kill(shards);
            }
        }
        closed.complete(null);
    }

    private Doc toReply(Batch batch, boolean first, boolean last) {
        boolean more = !last && toReturn > 0 && feeds.stream().anyMatch(feed -> feed.open || !feed.buffer.isEmpty());
        if (!more) {
            close();
        }
        limit.pause();
        return batch.toReply(first, namespace, more, extra.with("partialResultsReturned", partial ? true : null));
    }

    private CompletableFuture<Void> fill(Batch batch, Doc options) {
        return Async.repeat(() -> {
                    if (closed.isDone()) {
                        throw ErrorCode.CURSOR_KILLED.error("the cursor was killed");
                    }
                    if (!drainInto(batch)) {
                        return completedFuture(false);
                    }
                    long wanted = Window.sum(toSkip, batch.room());
                    Doc ask = options.with("batchSize", wanted > Integer.MAX_VALUE / 2 ? null : wanted);
                    return Async.all(feeds.stream().filter(Feed::needsMore).toList(), feed -> getMore(feed, ask))
                            .thenApply(done -> true);
                })
                .whenComplete((done, failure) -> {
                    if (failure != null) {
                        close();
                    }
                });
    }

    private CompletableFuture<Void> getMore(Feed feed, Doc options) {
        return limit.bound(shards.on(feed.lane), shards)
                .send(feed.remote.shard(), feed.remote.getMore(options))
                .thenAccept(reply -> {
                    if (!Replies.isOk(reply) && forgives(reply)) {
                        feed.open = false;
                        feed.remote.kill(shards);
                    } else {
                        absorb(feed, Replies.check(reply));
                    }
                });
    }

    /** Moves documents into the batch, and says whether it stopped only because a shard must be asked for more. */
    private boolean drainInto(Batch batch) {
        while (toReturn > 0 && batch.room() > 0) {
            Feed next = nextFeed();
            if (next == null) {
                return feeds.stream().anyMatch(Feed::needsMore);
            }
            if (toSkip > 0) {
                toSkip--;
            } else if (batch.offer(scatter.unwrap().apply(next.buffer.getFirst()))) {
                toReturn--;
            } else {
                return false;
            }
            next.buffer.removeFirst();
            readHead(next);
        }
        return false;
    }

    /** The feed whose document comes next; null if there is none, or none can be told yet. */
    private @Nullable Feed nextFeed() {
        SortOrder order = scatter.order();
        Feed best = null;
        for (Feed feed : feeds) {
            if (feed.buffer.isEmpty()) {
                if (order != null && feed.open) {
                    return null;
                }
            } else if (order == null) {
                return feed;
            } else if (best == null || order.compare(feed.headKey, best.headKey) < 0) {
                best = feed;
            }
        }
        return best;
    }

    private void absorb(Feed feed, Doc reply) {
        feed.buffer.addAll(Replies.batch(reply));
        feed.open = Replies.cursorId(reply) != 0;
        readHead(feed);
    }

    private void readHead(Feed feed) {
        if (scatter.order() != null && !feed.buffer.isEmpty()) {
            feed.headKey = SortOrder.keyOf(feed.buffer.getFirst());
        }
    }
}
