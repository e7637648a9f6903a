package io.shardgate.proxy.inspect;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.cursor.SortOrder;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.RemoteCursor;
import io.shardgate.shardmap.ShardedCollection;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** One shard's ids and keys of a collection, in the order of the ids under its collation. It holds one batch. */
final class IdScan {
    static final int BATCH = 5000;
    private static final Doc BY_ID = Doc.of("_id", 1);

    /**
     * A document on a shard, cut down to its id and key.
     *
     * @param order equal for ids that the collection's collation takes to be the same
     */
    record Entry(String shard, Doc document, Element order) {
        Element id() {
            return document.require("_id");
        }
    }

    private final Inspection inspection;
    private final ShardedCollection collection;
    private final String shard;
    private final Command find;
    private final Deque<Entry> batch = new ArrayDeque<>();
    private @Nullable RemoteCursor cursor;
    private @Nullable Entry last;

    /** The options are further fields of the find. */
    IdScan(Inspection inspection, ShardedCollection collection, String shard, Doc options) {
        this.inspection = inspection;
        this.collection = collection;
        this.shard = shard;
        Doc projection = collection
                .key()
                .projection()
                .with(SortOrder.KEY_FIELD, collection.collation().isEmpty() ? null : SortOrder.KEY_EXPRESSION);
        this.find = Command.of(
                collection.namespace().database(),
                Doc.of(
                                "find",
                                collection.namespace().collection(),
                                "projection",
                                projection,
                                "sort",
                                BY_ID,
                                "batchSize",
                                BATCH)
                        .plus(options));
    }

    /** Hands over, id by id, the entries of all shards that have it. */
    static void merge(List<IdScan> scans, Consumer<List<Entry>> step) {
        try {
            for (List<Entry> same = takeLowest(scans); !same.isEmpty(); same = takeLowest(scans)) {
                step.accept(same);
            }
        } finally {
            scans.forEach(IdScan::close);
        }
    }

    private static List<Entry> takeLowest(List<IdScan> scans) {
        List<IdScan> lowest = new ArrayList<>(1);
        for (IdScan scan : scans) {
            if (scan.hasNext()) {
                int order = lowest.isEmpty()
                        ? 0
                        : BsonOrder.compare(
                                scan.batch.getFirst().order(),
                                lowest.get(0).batch.getFirst().order());
                if (order < 0) {
                    lowest.clear();
                }
                if (order <= 0) {
                    lowest.add(scan);
                }
            }
        }
        return lowest.stream().map(scan -> scan.batch.removeFirst()).toList();
    }

    private boolean hasNext() {
        while (batch.isEmpty() && (cursor == null || cursor.id() != 0)) {
            fetch();
        }
        return !batch.isEmpty();
    }

    private void fetch() {
        Command getMore = cursor == null ? null : cursor.getMore(Doc.of("batchSize", BATCH));
        Doc reply = send(getMore == null ? find : getMore);
        // A cursor expires while the merge works through another shard's lower ids.
        if (last != null && ErrorCode.CURSOR_NOT_FOUND.isIn(reply)) {
            reply = send(find.with("hint", BY_ID).with("min", Doc.of("_id", last.id())));
        }
        cursor = RemoteCursor.of(shard, Replies.check(reply), find);
        for (Doc document : Replies.batch(reply)) {
            Element order = collection.collation().isEmpty()
                    ? document.require("_id")
                    : SortOrder.ASCENDING.keyOf(document).get(0);
            int advance = last == null ? 1 : BsonOrder.compare(order, last.order());
            if (advance < 0) {
                throw ErrorCode.OPERATION_FAILED.error(
                        "shard " + shard + " orders the ids by another collation than the map's");
            }
            if (advance > 0) {
                last = new Entry(shard, document, order);
                batch.add(last);
            }
        }
    }

    private Doc send(Command command) {
        return Async.await(inspection.sender().send(shard, command));
    }

    private void close() {
        if (cursor != null) {
            inspection.kill(cursor);
        }
    }
}
