package io.shardgate.routing.cursor;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Names;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Lane;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.shard.Shards;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** One shard's cursor within a merge. Its batches can be asked for before they are needed, and stay in order. */
final class Feed {
    /** Batches double from this size, so a client that stops early has had little read for it. */
    private static final int FIRST_BYTES = 500_000;

    /** Larger ones gain little. The sizes stay under powers of two, past which G1 may give an array twice its room. */
    private static final int MOST_BYTES = 2_000_000;

    /** What one batch from each of a merge's shards may grow to in all. */
    private static final long MERGE_BYTES =
            Math.min(4L * MOST_BYTES, Runtime.getRuntime().maxMemory() / 128);

    private record Ahead(CompletableFuture<Doc> reply, Runnable freeRoom) {}

    private final RemoteCursor remote;
    private final Lane lane;
    private final Interleaver.Input input;
    private final long mostBytes;
    private final Deque<Ahead> ahead = new ArrayDeque<>();

    /** Whether the shard has more, once the last request has been answered. */
    private CompletableFuture<Boolean> more;

    private boolean closed;
    private long batchBytes = FIRST_BYTES;

    private volatile int documentSize = Doc.MAX_SIZE / 100;

    Feed(RemoteCursor remote, Lane lane, Interleaver.Input input, Doc firstReply, int shardCount) {
        this.mostBytes = Math.max(FIRST_BYTES, Math.min(MOST_BYTES, MERGE_BYTES / shardCount));
        this.remote = remote;
        this.lane = lane;
        this.input = input;
        this.more = completedFuture(remote.id() != 0);
        absorb(firstReply);
    }

    String shard() {
        return remote.shard();
    }

    Lane lane() {
        return lane;
    }

    boolean needsMore() {
        return input.needsMore();
    }

    /** The next reply, which {@link #absorb} or {@link #giveUp} must follow. */
    synchronized CompletableFuture<Doc> next(Sender sender, long wanted, Doc options) {
        if (ahead.isEmpty()) {
            return ask(sender, wanted, options);
        }
        Ahead next = ahead.removeFirst();
        next.freeRoom().run();
        return next.reply();
    }

    /** Has the shard work on one more batch while this one is merged and sent. */
    synchronized void prefetch(Sender sender, Doc options) {
        if (ahead.isEmpty() && input.isOpen() && documentSize <= batchBytes) {
            batchBytes = Math.min(mostBytes, batchBytes * 2);
            ahead.add(new Ahead(ask(sender, Long.MAX_VALUE, options), () -> {}));
        }
    }

    /** Whether the shard has given all. If not, it is asked for more while there is room. */
    synchronized boolean readToEnd(Sender sender, ReadAhead room) {
        if (closed || !more.getNow(true) || remote.namespace().database().equals(Names.ROUTER_DATABASE)) {
            return true;
        }
        if (more.isDone() && room.hasRoom()) {
            CompletableFuture<Doc> reply = ask(sender, Long.MAX_VALUE, Doc.EMPTY);
            CompletableFuture<Integer> size = reply.thenApply(answer -> {
                room.hold(answer.size());
                noteSize(answer);
                return answer.size();
            });
            ahead.add(new Ahead(reply, () -> size.thenAccept(bytes -> room.hold(-bytes))));
            more.thenRun(() -> size.thenRun(() -> readToEnd(sender, room)));
        }
        return false;
    }

    private CompletableFuture<Doc> ask(Sender sender, long wanted, Doc options) {
        long bytes = batchBytes;
        CompletableFuture<Doc> reply = more.thenCompose(open -> sender.send(
                shard(),
                remote.getMore(options.with("batchSize", Math.min(wanted, Math.max(1, bytes / documentSize))))));
        more = reply.handle((answer, failure) -> failure == null && Replies.cursorId(answer) != 0);
        return reply;
    }

    void absorb(Doc reply) {
        input.add(noteSize(reply), Replies.cursorId(reply) != 0);
    }

    private List<Doc> noteSize(Doc reply) {
        List<Doc> documents = Replies.batch(reply);
        if (!documents.isEmpty()) {
            documentSize = Math.max(1, reply.doc("cursor").size() / documents.size());
        }
        return documents;
    }

    /** Goes on without the rest of this shard's documents. */
    void giveUp(Shards shards) {
        close(shards);
        input.add(List.of(), false);
    }

    synchronized void close(Shards shards) {
        closed = true;
        ahead.forEach(unread -> unread.freeRoom().run());
        ahead.clear();
        if (input.isOpen()) {
            remote.kill(shards);
        }
    }
}
