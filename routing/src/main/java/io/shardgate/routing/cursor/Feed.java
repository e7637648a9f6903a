package io.shardgate.routing.cursor;

import java.util.ArrayDeque;
import java.util.concurrent.CompletableFuture;
import java.util.Deque;
import io.shardgate.bson.Doc;
import io.shardgate.routing.shard.Lane;
import java.util.List;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.Sender;
import io.shardgate.routing.shard.Shards;
import static java.util.concurrent.CompletableFuture.completedFuture;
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
        return ahead.isEmpty() ? ask(sender, wanted, options) : ahead.removeFirst();
    }

    /** Has the shard work on one more batch while this one is merged and sent. */
    synchronized void prefetch(Sender sender, Doc options) {
        if (ahead.isEmpty() && input.isOpen() && documentSize <= BATCH_BYTES) {
            ahead.add(ask(sender, Long.MAX_VALUE, options));
        }
    }

    private CompletableFuture<Doc> ask(Sender sender, long wanted, Doc options) {
        CompletableFuture<Doc> reply = more.thenCompose(open -> sender.send(
                shard(), remote.getMore(options.with("batchSize", Math.min(wanted, Math.max(1, BATCH_BYTES / documentSize))))));
        more = reply.handle((answer, failure) -> failure == null && Replies.cursorId(answer) != 0);
        return reply;
    }

    void absorb(Doc reply) {
        List<Doc> documents = Replies.batch(reply);
        if (!documents.isEmpty()) {
            documentSize = Math.max(1, reply.doc("cursor").size() / documents.size());
        }
        input.add(documents, Replies.cursorId(reply) != 0);
    }

    /** Goes on without the rest of this shard's documents. */
    void giveUp(Shards shards) {
        close(shards);
        input.add(List.of(), false);
    }

    void close(Shards shards) {
        if (input.isOpen()) {
            remote.kill(shards);
        }
    }
}
