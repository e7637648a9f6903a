package io.shardgate.routing.move;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.admin.KeyIndex;
import io.shardgate.routing.command.Batches;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Outlines;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.plan.RangeTest;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.Range;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;
import org.bson.BsonTimestamp;
import org.jspecify.annotations.Nullable;

/** One shard's copy of a moving range, to read. It names the collection by UUID, so a new one of that name is safe from it. */
final class Side {
    private static final int BATCH_BYTES = 2 * 1024 * 1024;
    private static final int MOST_DOCUMENTS = 2000;

    /** A range that has one in so many of a collection's documents is worth reading the whole collection for. */
    private static final int SWEPT_SHARE = 5;

    final Cluster cluster;
    final Move move;
    final String shard;

    private final KeyIndex index;
    private final Runnable checkWanted;

    /** {@code checkWanted} throws once the move has been taken from this router, and runs before each batch. */
    Side(Cluster cluster, Move move, String shard, Runnable checkWanted) {
        this.cluster = cluster;
        this.move = move;
        this.shard = shard;
        this.checkWanted = checkWanted;
        this.index = KeyIndex.of(cluster, shard, move.namespace(), move.key());
        // Afterwards, so that the UUID is known to be the moving collection's.
        cluster.maps().tryRefresh();
        checkWanted.run();
    }

    /** The read concern for the shard's state at a cluster time that it has reached. */
    static Doc at(long time) {
        return Doc.of("level", "snapshot", "atClusterTime", new BsonTimestamp(time));
    }

    Command command(String name, Doc fields) {
        return Command.of(
                move.namespace().database(),
                Doc.of(name, move.namespace().collection(), "collectionUUID", index.collectionId())
                        .plus(fields));
    }

    /** Finds these documents under the collection's own collation, by which ids are unique. */
    Command byIds(List<Element> ids, boolean whole) {
        return command("find", Doc.of("filter", Doc.of("_id", Doc.of("$in", ids)), "projection", projection(whole)));
    }

    private @Nullable Doc projection(boolean whole) {
        return whole ? null : Outlines.projection(move.key());
    }

    /** The ids of documents that were read cut down, in runs that one transaction can delete. */
    static List<List<Element>> toDelete(List<Doc> documents) {
        return Outlines.deletableRuns(documents).stream()
                .flatMap(run -> Batches.ofValues(Outlines.idsOf(run)).stream())
                .toList();
    }

    /** Hands over the documents of a part of the range in batches, whole or cut down to their ids and keys. */
    void scan(Range part, boolean whole, Doc readConcern, Consumer<List<Doc>> step) {
        for (Doc bounds : index.scansOf(part)) {
            read(command("find", bounds.with("projection", projection(whole))), readConcern, step);
        }
    }

    /**
     * As {@link #scan}, for the whole range of so many documents, in whichever order is cheaper. A hashed index visits the
     * collection's pages at random, once for each document. Only the index is trusted to have missed nothing.
     */
    void sweep(long count, boolean whole, Doc readConcern, Consumer<List<Doc>> step) {
        if (!move.key().fields().get(0).hashed() || count * SWEPT_SHARE < collectionSize()) {
            scan(move.on(shard), whole, readConcern, step);
            return;
        }
        Doc inStoredOrder = Doc.of(
                "filter", Doc.of("$expr", RangeTest.of(move, "$$CURRENT", false)),
                "projection", projection(whole),
                "hint", Doc.of("$natural", 1),
                "collation", Doc.of("locale", "simple"));
        read(command("find", inStoredOrder), readConcern, step);
    }

    private long collectionSize() {
        Namespace namespace = move.namespace();
        return cluster.run(shard, Command.of(namespace.database(), Doc.of("count", namespace.collection())))
                .number("n", 0);
    }

    /** Runs a find to its end. Documents outside the range are left out. */
    void read(Command find, Doc readConcern, Consumer<List<Doc>> step) {
        Command opening = find.with("readConcern", readConcern.isEmpty() ? null : readConcern);
        checkWanted.run();
        Doc reply = cluster.run(shard, opening);
        RemoteCursor cursor = RemoteCursor.of(shard, reply, opening);
        try {
            while (true) {
                List<Doc> batch = Replies.batch(reply);
                long size = Math.max(1, Math.min(MOST_DOCUMENTS, (long) BATCH_BYTES * batch.size() / reply.size()));
                // The shard works on the next batch while this one is dealt with.
                CompletableFuture<Doc> next = Replies.cursorId(reply) == 0
                        ? null
                        : cluster.background().call(shard, cursor.getMore(Doc.of("batchSize", size)));
                List<Doc> inRange = batch.stream().filter(move::holdsKeyOf).toList();
                if (!inRange.isEmpty()) {
                    step.accept(inRange);
                }
                if (next == null) {
                    return;
                }
                reply = Async.await(next);
                checkWanted.run();
            }
        } catch (RuntimeException e) {
            cursor.kill(cluster.shards());
            throw e;
        }
    }

    /** Waits for a moment on the scheduler's clock, and notices a cancelled move meanwhile. */
    void sleepUntil(long nanos) {
        for (long left; (left = nanos - cluster.scheduler().nanoTime()) > 0; checkWanted.run()) {
            Async.await(cluster.scheduler().sleep(Duration.ofNanos(Math.min(left, 100_000_000))));
        }
    }

    long count() {
        return index.count(cluster, move.on(shard));
    }

    boolean hasTtlIndex() {
        return cluster
                .list(
                        shard,
                        Command.of(
                                move.namespace().database(),
                                Doc.of("listIndexes", move.namespace().collection())))
                .stream()
                .anyMatch(spec -> spec.has("expireAfterSeconds"));
    }
}
