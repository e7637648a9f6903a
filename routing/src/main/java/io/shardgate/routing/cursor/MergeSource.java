package io.shardgate.routing.cursor;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.routing.shard.Shards;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/** Merges the cursors of several shards. It holds one batch a shard, and asks for the next only when that is used up. */
public final class MergeSource implements Source {
    /**
     * How results become the client's.
     *
     * @param order null for any order
     * @param unwrap turns a shard's document into the client's
     */
    public record Shape(@Nullable SortOrder order, UnaryOperator<Doc> unwrap, Window window) {}

    private static final class Feed {
        final RemoteCursor remote;
        final Deque<Doc> buffer = new ArrayDeque<>();
        volatile boolean open;
        Doc headKey = Doc.EMPTY;

        Feed(RemoteCursor remote) {
            this.remote = remote;
        }

        boolean needsMore() {
            return open && buffer.isEmpty();
        }
    }

    private final List<Feed> feeds = new ArrayList<>();
    private final Shards shards;
    private final Lane lane;
    private final Shape shape;
    private final String namespace;
    private final Doc extra;
    private long toSkip;
    private long toReturn;

    private MergeSource(Operation operation, Command sent, Shape shape) {
        this.shards = operation.cluster().shards();
        this.lane = sent.isInTransaction() ? Lane.TRANSACTION : Lane.REQUEST;
        this.shape = shape;
        this.namespace = sent.namespace().toString();
        this.extra = sent.isInTransaction()
                ? Doc.EMPTY
                : sent.body().doc("readConcern").only("atClusterTime");
        this.toSkip = shape.window().skip();
        this.toReturn = shape.window().limit();
    }

    /** Opens a cursor on each shard. If any fails, all are closed: no answer comes from part of the data. */
    public static CompletableFuture<MergeSource> open(
            Operation operation, List<String> targets, Command command, Shape shape) {
        return Async.all(
                        targets,
                        shard ->
                                Async.call(() -> operation.send(shard, command)).exceptionally(Replies::of))
                .thenApply(replies -> {
                    MergeSource merge = new MergeSource(operation, command, shape);
                    for (int i = 0; i < replies.size(); i++) {
                        if (Replies.isOk(replies.get(i))) {
                            Feed feed = new Feed(RemoteCursor.of(targets.get(i), replies.get(i), command));
                            merge.feeds.add(feed);
                            merge.absorb(feed, replies.get(i));
                        }
                    }
                    if (merge.feeds.size() < replies.size()) {
                        merge.close();
                        replies.forEach(Replies::check);
                    }
                    return merge;
                });
    }

    /** The batch size to open the shards' cursors with, so that a skip does not take a round trip a document. */
    public static @Nullable Long shardBatchSize(@Nullable Long requested, Window window) {
        if (requested == null && window.skip() == 0) {
            return null;
        }
        long size = requested == null ? Cursors.FIRST_BATCH_SIZE : requested;
        return size == 0 ? 0 : Math.min(Integer.MAX_VALUE, Window.sum(size, window.skip()));
    }

    public CompletableFuture<Doc> first(long batchSize, boolean onlyBatch) {
        Batch batch = new Batch(batchSize);
        return fill(batch, Doc.EMPTY).thenApply(done -> reply(batch, true, onlyBatch));
    }

    @Override
    public CompletableFuture<Doc> next(Command getMore) {
        Batch batch = Batch.forGetMore(getMore);
        return fill(batch, getMore.body().only("comment")).thenApply(done -> reply(batch, false, false));
    }

    @Override
    public void close() {
        for (Feed feed : feeds) {
            if (feed.open) {
                feed.remote.kill(shards);
            }
        }
    }

    private Doc reply(Batch batch, boolean first, boolean last) {
        boolean more = !last && toReturn > 0 && feeds.stream().anyMatch(feed -> feed.open || !feed.buffer.isEmpty());
        if (!more) {
            close();
        }
        return batch.toReply(first, namespace, more, extra);
    }

    private CompletableFuture<Void> fill(Batch batch, Doc options) {
        return Async.repeat(() -> {
                    if (!drainInto(batch)) {
                        return completedFuture(false);
                    }
                    long wanted = Window.sum(toSkip, batch.room());
                    Doc ask = options.with("batchSize", wanted > Integer.MAX_VALUE / 2 ? null : wanted);
                    return Async.all(
                                    feeds.stream().filter(Feed::needsMore).toList(),
                                    feed -> shards.on(lane)
                                            .call(feed.remote.shard(), feed.remote.getMore(ask))
                                            .thenAccept(reply -> absorb(feed, reply)))
                            .thenApply(done -> true);
                })
                .whenComplete((done, failure) -> {
                    if (failure != null) {
                        close();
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
            } else if (batch.offer(shape.unwrap().apply(next.buffer.getFirst()))) {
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
        SortOrder order = shape.order();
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
        if (shape.order() != null && !feed.buffer.isEmpty()) {
            feed.headKey = SortOrder.keyOf(feed.buffer.getFirst());
        }
    }
}
