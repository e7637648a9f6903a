package io.shardgate.routing.move;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Batches;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Outlines;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.shard.Async;
import io.shardgate.shardmap.Move;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Predicate;

/** Tells two documents with one id from one document that is seen on both shards for a while. */
final class Clashes {
    private final Cluster cluster;
    private final Move move;
    private final Side donor;
    private final Side recipient;

    Clashes(Side donor, Side recipient) {
        this.cluster = donor.cluster;
        this.move = donor.move;
        this.donor = donor;
        this.recipient = recipient;
    }

    /** Throws if the recipient owns a document with the id of one in the range. Says whether another move's stray has one. */
    boolean check(List<Element> ids) {
        boolean strays = false;
        for (List<Element> run : Batches.ofValues(ids)) {
            // Read first: what these moves have left is gone once the map says so.
            List<Move> others =
                    cluster.maps().current().moves().of(move.namespace()).straysOn(recipient.shard);
            Predicate<Doc> isStray = rival -> others.stream().anyMatch(other -> other.holdsKeyOf(rival));
            List<Doc> rivals = rivalsOf(run);
            strays |= rivals.stream().anyMatch(isStray);
            List<Doc> owned = rivals.stream().filter(isStray.negate()).toList();
            if (!owned.isEmpty()) {
                // A document that changes its key is on both shards between the two halves of its commit.
                Async.await(Async.all(
                        List.of(donor.shard, recipient.shard),
                        shard -> cluster.recovery().clear(shard).thenApply(done -> true)));
                if (!rivalsOf(Outlines.idsOf(owned)).stream().allMatch(isStray)) {
                    throw ErrorCode.DUPLICATE_KEY.error(
                            "shard " + recipient.shard + " has a document of its own with the _id of one in the range;"
                                    + " shardgate verify lists such ids");
                }
            }
        }
        return strays;
    }

    /** The recipient's documents outside the range whose ids the range has at the same moment. */
    private List<Doc> rivalsOf(List<Element> ids) {
        Doc moment = Side.at(Mirror.present(cluster, move));
        List<Element> inRange = new ArrayList<>();
        donor.read(donor.byIds(ids, false), moment, documents -> inRange.addAll(Outlines.idsOf(documents)));
        return cluster.list(recipient.shard, recipient.byIds(inRange, false).with("readConcern", moment)).stream()
                .filter(document -> !move.holdsKeyOf(document))
                .toList();
    }
}
