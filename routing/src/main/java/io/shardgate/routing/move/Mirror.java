package io.shardgate.routing.move;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Batches;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Outlines;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.shardmap.Move;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;

/**
 * Keeps the recipient's copies equal to the donor's documents. It does not replay events: a document that has changed on
 * either side is read from the donor again, so no order and no kind of update can go wrong.
 */
final class Mirror implements AutoCloseable {
    private static final int MOST_IDS = 10_000;

    /** Bounds the memory when the recipient refuses everything. */
    private static final int MOST_REFUSED = 200_000;

    /** A duplicate is usually gone a round later, when the change that made way for the document has been read. */
    private static final int MOST_STUCK_ROUNDS = 10;

    private static final Duration BREATH = Duration.ofMillis(200);

    /**
     * @param time at which the donor held exactly what the recipient holds now
     * @param idle whether nothing had changed since the round before, so that the recipient held it then too
     */
    record Match(long time, boolean idle) {}

    record Doubts(long time, Set<Element> ids) {}

    private final Cluster cluster;
    private final Side donor;
    private final Side recipient;
    private final StrayWriter writer;
    private final Changed onDonor;
    private final Clashes clashes;
    private final Set<Element> dirty = new TreeSet<>(BsonOrder::compare);
    private @Nullable Changed onRecipient;

    Mirror(Side donor, Side recipient, StrayWriter writer, long from) {
        this.cluster = donor.cluster;
        this.donor = donor;
        this.recipient = recipient;
        this.writer = writer;
        this.clashes = new Clashes(donor, recipient);
        this.onDonor = new Changed(donor, from);
    }

    /** A time that both shards have passed, and that is later than all they have acknowledged. */
    static long present(Cluster cluster, Move move) {
        List<String> both = List.of(move.donor(), move.recipient());
        long now = Async.await(cluster.nudger().present(both));
        Async.await(Async.all(both, shard -> cluster.nudger().reach(shard, now + 1)));
        return now;
    }

    /** From now on, a copy that a TTL index, an eviction or a stalled router changes is put right too. */
    void watchRecipient() {
        onRecipient = new Changed(recipient, present(cluster, donor.move));
    }

    /** A moment from now on, and the documents that will be copied again since their copies have changed by then. */
    Doubts doubts() {
        long time = present(cluster, donor.move);
        requireNonNull(onRecipient).collect(time, dirty, Integer.MAX_VALUE);
        return new Doubts(time, sorted(dirty));
    }

    /**
     * Leaves documents that the recipient has refused to the next round. None may run during the first copy, which could
     * afterwards insert what it had read before.
     */
    void postpone(List<Element> ids) {
        clashes.check(ids);
        ids.forEach(id -> dirty.add(id.copy()));
        if (dirty.size() > MOST_REFUSED) {
            throw refusal();
        }
    }

    /** Has these documents copied again. */
    void doubt(List<Doc> documents) {
        Outlines.idsOf(documents).forEach(id -> dirty.add(id.copy()));
        if (dirty.size() >= MOST_IDS) {
            catchUp();
        }
    }

    Match catchUp() {
        int stuckRounds = 0;
        boolean idle = true;
        Set<Element> refusedBefore = sorted(List.of());
        while (true) {
            long time = present(cluster, donor.move);
            int limit = dirty.size() + MOST_IDS;
            boolean complete = onDonor.collect(time, dirty, limit)
                    && (onRecipient == null || onRecipient.collect(time, dirty, limit));
            idle &= !copyDirty(time);
            if (complete && dirty.isEmpty()) {
                return new Match(time, idle);
            }
            // Clients that change keys cause a duplicate now and then, but each time of another document.
            List<Element> stuck = dirty.stream().filter(refusedBefore::contains).toList();
            refusedBefore = sorted(dirty);
            if (stuck.isEmpty()) {
                stuckRounds = 0;
            } else if (clashes.check(stuck)) {
                donor.sleepUntil(cluster.scheduler().after(BREATH).nanos());
            } else if ((complete && ++stuckRounds > MOST_STUCK_ROUNDS) || dirty.size() > MOST_REFUSED) {
                throw refusal();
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
                Side.toDelete(copies).forEach(run -> Async.await(writer.delete(0, run)));
            });
        }
        for (List<Element> ids : runs) {
            donor.read(donor.byIds(ids, true), Side.at(time), documents -> {
                any.set(true);
                Async.await(writer.insert(0, documents)).forEach(id -> dirty.add(id.copy()));
            });
        }
        return any.get();
    }

    private CommandException refusal() {
        return ErrorCode.DUPLICATE_KEY.error(
                "a unique index on shard " + recipient.shard + " refuses documents of the range");
    }

    private static Set<Element> sorted(Collection<Element> ids) {
        Set<Element> set = new TreeSet<>(BsonOrder::compare);
        set.addAll(ids);
        return set;
    }

    @Override
    public void close() {
        onDonor.close();
        if (onRecipient != null) {
            onRecipient.close();
        }
    }
}
