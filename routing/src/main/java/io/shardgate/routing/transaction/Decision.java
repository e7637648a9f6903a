package io.shardgate.routing.transaction;

import io.shardgate.bson.Doc;
import java.time.Instant;
import java.util.List;

/**
 * How a commit across shards came out, as stored on its decider. "Committed" is inserted inside the decider's
 * transaction and "aborted" from outside, under the same id, so that only one of them can ever stand.
 *
 * @param participants the other written shards
 * @param ordered whether they must commit in that order
 * @param finished whether all of them have committed
 */
record Decision(Intent intent, boolean committed, List<String> participants, boolean ordered, boolean finished) {
    /** Also holds each participant's images, under the decision's id. */
    static final String COLLECTION = "decisions";

    static Decision read(Doc stored) {
        return new Decision(
                Intent.read(stored),
                stored.require("committed").asBoolean(),
                stored.strings("participants"),
                stored.flag("ordered"),
                stored.has("finishedAt"));
    }

    static Decision aborted(Intent intent) {
        return new Decision(intent, false, List.of(), false, true);
    }

    Doc toRecord(Instant now) {
        return intent.toMarker(now)
                .plus(Doc.of(
                        "committed",
                        committed,
                        "participants",
                        participants,
                        "ordered",
                        ordered,
                        "finishedAt",
                        finished ? now : null));
    }

    String imagesKey(String participant) {
        return intent.id().key() + "/" + participant;
    }
}
