package io.shardgate.shardmap;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import java.util.UUID;
import org.jspecify.annotations.Nullable;

/**
 * A range that goes, or went, from one shard to another. The times are the cluster's, and 0 stands for none.
 *
 * @param key the collection's, which the record may outlive
 * @param router the id of the router that is to take it further
 * @param version that of the map in which it got its phase and router. Work by an older map does not know of them.
 * @param startedAt from when the recipient may hold copies; 0 if the range was empty and nothing was copied
 * @param switchedAt the last moment at which the donor owned the range
 * @param endedAt from when no shard holds strays of it
 */
public record Move(
        String id,
        Namespace namespace,
        KeyPattern key,
        Doc min,
        Doc max,
        String donor,
        String recipient,
        Phase phase,
        String router,
        long version,
        long startedAt,
        long switchedAt,
        long endedAt) {
    /** The names are part of the stored format. */
    public enum Phase {
        /** The donor owns the range, and the recipient gets copies. */
        COPYING,
        /** The recipient owns it, and the donor's documents are to be deleted. */
        CLEANING,
        /** The donor keeps it, and the copies are to be deleted. */
        UNDOING,
        DONE
    }

    /** A change of owner in which no document moved. It is recorded since a retry may still look for its first attempt. */
    public static Move handover(ShardedCollection collection, Range range, String donor, long version, long time) {
        return new Move(
                UUID.randomUUID().toString(),
                collection.namespace(),
                collection.key(),
                range.min(),
                range.max(),
                donor,
                range.shard(),
                Phase.DONE,
                "",
                version,
                0,
                time,
                time);
    }

    /** The shard that may hold documents of the range without owning them; null once it is done. */
    public @Nullable String holder() {
        return switch (phase) {
            case COPYING, UNDOING -> recipient;
            case CLEANING -> donor;
            case DONE -> null;
        };
    }

    public boolean isDone() {
        return phase == Phase.DONE;
    }

    public boolean copies() {
        return startedAt != 0;
    }

    public boolean hasSwitched() {
        return switchedAt != 0;
    }

    public Range on(String shard) {
        return new Range(min, max, shard);
    }

    /** Whether the key is in its range. The highest key belongs to the range that it ends. */
    public boolean holds(Doc candidate) {
        return BsonOrder.compareKeys(candidate, min) >= 0
                && (BsonOrder.compareKeys(candidate, max) < 0 || BsonOrder.compareKeys(max, key.max()) == 0);
    }

    public boolean holdsKeyOf(Doc document) {
        Doc own = key.keyOf(document);
        return own != null && holds(own);
    }

    public boolean overlaps(Range range) {
        return BsonOrder.compareKeys(range.min(), max) < 0 && BsonOrder.compareKeys(min, range.max()) < 0;
    }

    /** The move in a phase and a router's hands, as the map of that version will have it. */
    public Move in(Phase next, String owner, long mapVersion) {
        return new Move(
                id,
                namespace,
                key,
                min,
                max,
                donor,
                recipient,
                next,
                owner,
                mapVersion,
                startedAt,
                switchedAt,
                endedAt);
    }

    public Move started(long time, long mapVersion) {
        return new Move(id, namespace, key, min, max, donor, recipient, phase, router, mapVersion, time, 0, 0);
    }

    public Move switched(long time, long mapVersion) {
        return new Move(
                id, namespace, key, min, max, donor, recipient, Phase.CLEANING, router, mapVersion, startedAt, time, 0);
    }

    public Move ended(long time) {
        return new Move(
                id, namespace, key, min, max, donor, recipient, Phase.DONE, "", version, startedAt, switchedAt, time);
    }

    /** Without its bounds, which are values from documents. */
    @Override
    public String toString() {
        return "move " + id + " of " + namespace + " from " + donor + " to " + recipient;
    }
}
