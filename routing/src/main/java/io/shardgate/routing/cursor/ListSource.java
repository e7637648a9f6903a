package io.shardgate.routing.cursor;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Command;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** A cursor over documents that the router has in hand. */
public final class ListSource implements Source {
    private final Deque<Doc> rest;
    private final String namespace;
    private final Doc extra;

    private ListSource(List<Doc> documents, String namespace, Doc extra) {
        this.rest = new ArrayDeque<>(documents);
        this.namespace = namespace;
        this.extra = extra;
    }

    /** The reply to a find or aggregate whose results these are, with any extra fields for its cursor. */
    public static Doc reply(Cursors cursors, Command opening, String namespace, List<Doc> documents, Doc extra) {
        Doc body = opening.body();
        long batchSize = (body.has("cursor") ? body.doc("cursor") : body).number("batchSize", Cursors.FIRST_BATCH_SIZE);
        ListSource source = new ListSource(documents, namespace, extra);
        return cursors.register(
                opening, source.take(new Batch(batchSize), true, body.flag("singleBatch")), source, false);
    }

    @Override
    public CompletableFuture<Doc> next(Command getMore) {
        return completedFuture(take(Batch.forGetMore(getMore), false, false));
    }

    @Override
    public void close() {}

    private Doc take(Batch batch, boolean first, boolean last) {
        while (!rest.isEmpty() && batch.offer(rest.getFirst())) {
            rest.removeFirst();
        }
        return batch.toReply(first, namespace, !last && !rest.isEmpty(), extra);
    }
}
