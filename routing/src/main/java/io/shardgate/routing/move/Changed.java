package io.shardgate.routing.move;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.shard.ClusterClock;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.routing.stream.ShardToken;
import io.shardgate.routing.transaction.SessionPool;
import io.shardgate.shardmap.Namespace;
import java.util.ArrayDeque;
import java.util.Collection;
import java.util.Deque;
import java.util.List;
import org.bson.BsonTimestamp;
import org.jspecify.annotations.Nullable;

/** Reads from one shard's change stream which documents of a moving range may have changed. */
final class Changed implements AutoCloseable {
    private static final Doc BATCH = Doc.of("batchSize", 2000);

    record Event(long time, Element id) {}

    private final Side side;
    private final Command opening;
    private final Deque<Event> events = new ArrayDeque<>();
    private @Nullable RemoteCursor cursor;

    /** Every event before this time has been read. */
    private long reached;

    Changed(Side side, long from) {
        this.side = side;
        List<Doc> pipeline = List.of(
                Doc.of("$changeStream", Doc.of("startAtOperationTime", new BsonTimestamp(from))),
                Doc.of("$match", SessionPool.NOT_OF_A_MOVER),
                Doc.of("$project", Doc.of("documentKey", 1, "clusterTime", 1)));
        Namespace namespace = side.move.namespace();
        this.opening = Command.of(
                namespace.database(),
                Doc.of("aggregate", namespace.collection(), "pipeline", pipeline, "cursor", BATCH));
    }

    /** Adds the ids of the events up to that time, which the shard must have passed. False if it stopped at the limit. */
    boolean collect(long time, Collection<Element> ids, int limit) {
        while (true) {
            while (!events.isEmpty()
                    && !ClusterClock.isBefore(time, events.getFirst().time())) {
                ids.add(events.removeFirst().id());
            }
            if (ClusterClock.isBefore(time, reached)) {
                return true;
            }
            if (ids.size() >= limit) {
                return false;
            }
            readBatch();
        }
    }

    private void readBatch() {
        Command command = cursor == null ? opening : cursor.getMore(BATCH.with("maxTimeMS", 5));
        Doc reply = side.cluster.run(side.shard, command);
        cursor = RemoteCursor.of(side.shard, reply, command);
        if (cursor.id() == 0) {
            throw Mover.lost(side.move);
        }
        for (Doc event : Replies.batch(reply)) {
            Doc key = event.doc("documentKey");
            if (key.has("_id") && (!side.move.key().isInId() || side.move.holdsKeyOf(key))) {
                events.add(new Event(
                        event.require("clusterTime").asTimestamp(),
                        key.require("_id").copy()));
            }
        }
        reached = ShardToken.of(reply.doc("cursor").doc("postBatchResumeToken")).time();
    }

    @Override
    public void close() {
        if (cursor != null) {
            cursor.kill(side.cluster.shards());
        }
    }
}
