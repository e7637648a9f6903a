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
    /** Large enough to make a round trip cheap, and small enough to stay in the young generation and the cache. */
    private static final int BATCH_BYTES = 512 * 1024;

    private final RemoteCursor remote;
    private final Lane lane;
    private final Interleaver.Input input;
    private final Deque<CompletableFuture<Doc>> ahead = new ArrayDeque<>();

    /** Whether the shard has more, once the last request has been answered. */
    private CompletableFuture<Boolean> more;

    /** Gives back the room of the batches that {@link #readToEnd} has taken. */
    private final Deque<Runnable> holds = new ArrayDeque<>();

    private boolean closed;

    private volatile int documentSize = Doc.MAX_SIZE / 100;

    Feed(RemoteCursor remote, Lane lane, Interleaver.Input input, Doc firstReply) {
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
        if (holds.size() >= ahead.size()) {
            holds.removeFirst().run();
        }
        return ahead.removeFirst();
    }

    /** Has the shard work on one more batch while this one is merged and sent. */
    synchronized void prefetch(Sender sender, Doc options) {
        if (ahead.isEmpty() && input.isOpen() && documentSize <= BATCH_BYTES) {
            ahead.add(ask(sender, Long.MAX_VALUE, options));
        }
    }

    /** Whether the shard has given all. If not, it is asked for more while there is room. */
    synchronized boolean readToEnd(Sender sender, ReadAhead room) {
        if (closed || !more.getNow(true) || remote.namespace().database().equals(Names.ROUTER_DATABASE)) {
            return true;
        }
        if (more.isDone() && room.hasRoom()) {
            CompletableFuture<Doc> reply = ask(sender, Long.MAX_VALUE, Doc.EMPTY);
            ahead.add(reply);
            CompletableFuture<Integer> size = reply.thenApply(answer -> {
                room.hold(answer.size());
                noteSize(answer);
                return answer.size();
            });
            holds.add(() -> size.thenAccept(bytes -> room.hold(-bytes)));
            more.thenRun(() -> size.thenRun(() -> readToEnd(sender, room)));
        }
        return false;
    }

    private CompletableFuture<Doc> ask(Sender sender, long wanted, Doc options) {
        CompletableFuture<Doc> reply = more.thenCompose(open -> sender.send(
                shard(),
                remote.getMore(options.with("batchSize", Math.min(wanted, Math.max(1, BATCH_BYTES / documentSize))))));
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
        holds.forEach(Runnable::run);
        holds.clear();
        if (input.isOpen()) {
            remote.kill(shards);
        }
    }
}
