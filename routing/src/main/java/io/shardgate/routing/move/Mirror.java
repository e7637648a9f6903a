package io.shardgate.routing.move;

import io.shardgate.routing.shard.Async;
import java.util.concurrent.atomic.AtomicBoolean;
import io.shardgate.routing.command.Batches;
import io.shardgate.bson.BsonOrder;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.ErrorCode;
import java.util.List;
import io.shardgate.shardmap.Move;
import org.jspecify.annotations.Nullable;
import java.util.Set;
import java.util.TreeSet;
/**
 * Keeps the recipient's copies equal to the donor's documents. It does not replay events: a document that has changed on
 * either side is read from the donor again, so no order and no kind of update can go wrong.
 */
final class Mirror implements AutoCloseable {
    private static final int MOST_IDS = 10_000;

    /** A duplicate is usually gone a round later, when the change that made way for the document has been read. */
    private static final int MOST_ROUNDS_WITH_DUPLICATES = 20;

    /**
     * @param time at which the donor held exactly what the recipient holds now
     * @param idle whether nothing had changed since the round before, so that the recipient held it then too
     */
    record Match(long time, boolean idle) {}

    private final Cluster cluster;
    private final Side donor;
    private final Side recipient;
    private final StrayWriter writer;
    private final Changed onDonor;
    private final Set<Element> dirty = new TreeSet<>(BsonOrder::compare);
    private @Nullable Changed onRecipient;

    Mirror(Side donor, Side recipient, StrayWriter writer, long from) {
        this.cluster = donor.cluster;
        this.donor = donor;
        this.recipient = recipient;
        this.writer = writer;
        this.onDonor = new Changed(donor, from);
    }

    /** A time that both shards have passed, and that is later than all they have acknowledged. */
    static long present(Cluster cluster, Move move) {
        List<String> both = List.of(move.donor(), move.recipient());
        long now = Async.await(cluster.nudger().present(both));
        Async.await(Async.all(both, shard -> cluster.nudger().reach(shard, now + 1)));
        return now;
    }

    /** From now on, a copy that a TTL index or a stalled router changes is put right too. */
    void watchRecipient() {
        onRecipient = new Changed(recipient, present(cluster, donor.move));
    }

    /** Has these documents copied again. */
    void doubt(List<Doc> documents) {
        documents.forEach(document -> dirty.add(document.require("_id").copy()));
        if (dirty.size() >= MOST_IDS) {
            catchUp();
        }
    }

    Match catchUp() {
        int roundsWithDuplicates = 0;
        boolean idle = true;
        while (true) {
            long time = present(cluster, donor.move);
            boolean complete = onDonor.collect(time, dirty, MOST_IDS) && (onRecipient == null || onRecipient.collect(time, dirty, MOST_IDS));
            idle &= !copyDirty(time);
            if (complete && dirty.isEmpty()) {
                return new Match(time, idle);
            }
            if (!dirty.isEmpty() && ++roundsWithDuplicates > MOST_ROUNDS_WITH_DUPLICATES) {
                throw ErrorCode.DUPLICATE_KEY.error("a unique index on shard " + recipient.shard + " refuses documents of the range");
            }
        }
    }

    /** Says whether any was in the range. Old copies go first, as one may have a unique value that another document has taken. */
    private boolean copyDirty(long time) {
        List<List<Element>> runs = Batches.ofValues(List.copyOf(dirty));
        dirty.clear();
        AtomicBoolean any = new AtomicBoolean();
        for (List<Element> ids : runs) {
            recipient.read(recipient.byIds(ids, false), Doc.EMPTY, copies -> {
                any.set(true);
                Async.await(writer.delete(0, idsOf(copies)));
            });
        }
        for (List<Element> ids : runs) {
            donor.read(donor.byIds(ids, true), Side.at(time), documents -> {
                any.set(true);
                if (!Async.await(writer.insert(0, documents))) {
                    checkNoClash(idsOf(documents), time);
                    idsOf(documents).forEach(id -> dirty.add(id.copy()));
                }
            });
        }
        return any.get();
    }

    /** At the same time as the donor was read, since a document may have gone to the recipient by a change of its key. */
    private void checkNoClash(List<Element> ids, long time) {
        if (!cluster.list(recipient.shard, recipient.byIds(ids, false).with("readConcern", Side.at(time))).stream().allMatch(donor.move::holdsKeyOf)) {
            throw ErrorCode.DUPLICATE_KEY.error("shard " + recipient.shard + " has a document of its own with the _id of one in the range;"
                    + " shardgate verify lists such ids");
        }
    }

    static List<Element> idsOf(List<Doc> documents) {
        return documents.stream().map(document -> document.require("_id")).toList();
    }

    @Override
    public void close() {
        onDonor.close();
        if (onRecipient != null) {
            onRecipient.close();
        }
    }
}
