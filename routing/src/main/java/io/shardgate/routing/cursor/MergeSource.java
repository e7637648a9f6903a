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
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Function;

/** Merges the cursors of several shards. It holds one batch a shard, or two for a client that reads all it can get. */
public final class MergeSource implements Source {
    /** The size of the runs in which results go on to another command. */
    private static final int RUN_BYTES = 4 * 1024 * 1024;

    /** The size of a reply whose client named none. More would keep the shards idle while the client reads. */
    private static final int USUAL_BYTES = 1024 * 1024;

    private final List<Feed> feeds = new ArrayList<>();
    private final CompletableFuture<Void> closed = new CompletableFuture<>();
    private final Set<String> read = ConcurrentHashMap.newKeySet();
    private final Shards shards;
    private final Interleaver order;
    private final TimeLimit limit;
    private final boolean allowsPartial;
    private String namespace = "";
    private Doc extra = Doc.EMPTY;
    private volatile boolean partial;

    private MergeSource(Operation operation, Scatter scatter, TimeLimit limit) {
        this.shards = operation.cluster().shards();
        this.order = new Interleaver(scatter.order(), scatter.unwrap(), scatter.window());
        this.limit = limit;
        this.allowsPartial = allowsPartial(operation.command());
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
                            merge.add(asked.get(i).getKey(), asked.get(i).getValue(), reply, replies.size());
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

    private void add(String shard, Command sent, Doc reply, int shardCount) {
        feeds.add(new Feed(
                RemoteCursor.of(shard, reply, sent),
                sent.isInTransaction() ? Lane.TRANSACTION : Lane.REQUEST,
                order.addInput(),
                reply,
                shardCount));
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
        Batch batch = Batch.forGetMore(getMore, USUAL_BYTES);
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
    public Collection<String> takeShardsRead() {
        List<String> taken = List.copyOf(read);
        read.clear();
        return taken;
    }

    /** Whether it has all that it needs from the shard. If not, it takes the rest early, as far as there is room. */
    boolean letGoOf(String shard, ReadAhead room) {
        return closed.isDone()
                || feeds.stream()
                        .filter(feed -> feed.shard().equals(shard))
                        .allMatch(feed -> feed.readToEnd(shards.on(feed.lane()), room));
    }

    @Override
    public void close() {
        if (!closed.isDone()) {
            feeds.forEach(feed -> feed.close(shards));
        }
        closed.complete(null);
    }

    private Doc toReply(Batch batch, boolean first, boolean last) {
        boolean more = !last && order.hasMore();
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
                    if (!order.drainInto(batch)) {
                        return completedFuture(false);
                    }
                    long wanted = order.wantedFor(batch);
                    return Async.all(
                                    feeds.stream().filter(Feed::needsMore).toList(),
                                    feed -> getMore(feed, wanted, options))
                            .thenApply(done -> true);
                })
                .whenComplete((done, failure) -> {
                    if (failure != null) {
                        close();
                    }
                });
    }

    private CompletableFuture<Void> getMore(Feed feed, long wanted, Doc options) {
        Sender sender = limit.bound(shards.on(feed.lane()), shards);
        return feed.next(sender, wanted, options).thenAccept(reply -> {
            if (!Replies.isOk(reply) && forgives(reply)) {
                feed.giveUp(shards);
                return;
            }
            feed.absorb(Replies.check(reply));
            read.add(feed.shard());
            // A time limit stands still between requests, and a transaction takes one command at a time.
            if (wanted > Integer.MAX_VALUE && !limit.isSet() && feed.lane() == Lane.REQUEST && !closed.isDone()) {
                feed.prefetch(sender, options);
            }
        });
    }
}
