package io.shardgate.routing.transaction;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.shard.Records;
import io.shardgate.shardmap.KeyHash;
import io.shardgate.shardmap.Namespace;
import java.time.Instant;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Says, on a shard that does not decide, that a commit is under way there. It is written outside the transaction and
 * before the decision, so it survives whatever the transaction does not.
 *
 * @param router the id of the router that is committing
 * @param api the transaction's Stable API fields
 */
public record Intent(TransactionId id, String decider, String router, Doc api) {
    public static final String COLLECTION = "intents";

    /** Holds a record from inside each participant's transaction, which so tells whether that has committed. */
    public static final String MARKERS = "markers";

    /** Leaves out those that wait for an operator. */
    static final Doc UNFINISHED = Doc.of("stuck", Doc.of("$exists", false));

    /** Leaves out vetoes too. */
    public static final Doc MAY_COMMIT = UNFINISHED.with("decider", Doc.of("$ne", ""));

    private static final int MAX_LISTED_ARRIVALS = 100;

    static Intent read(Doc stored) {
        Records.readable(stored);
        TransactionId id = TransactionId.of(stored);
        if (!id.key().equals(stored.string("_id"))) {
            throw ErrorCode.UNSUPPORTED_FORMAT.error(
                    "a shard holds a commit record that is filed under another transaction's id");
        }
        return new Intent(id, stored.string("decider"), stored.string("router"), stored.doc("api"));
    }

    /**
     * Takes the place of the intent of a transaction that is about to be aborted from outside. Its router, should it be
     * alive after all, then cannot write the real one, and so cannot decide to commit a half that the abort will undo.
     */
    static Intent veto(TransactionId id, String router) {
        return new Intent(id, "", router, Doc.EMPTY);
    }

    boolean isVeto() {
        return decider.isEmpty();
    }

    /** The marker, from which {@link #read} gets the intent back after the intent itself is gone. */
    Doc toMarker(Instant now) {
        return Doc.of("_id", id.key(), "format", Records.FORMAT)
                .plus(id.toDoc())
                .plus(Doc.of("decider", decider, "router", router, "api", api, "at", now));
    }

    /** The intent lists the documents that appear on its shard, so that a search can tell if one is in mid-move. */
    Doc toRecord(Instant now, Images images) {
        List<Images.Image> arrivals = images.changes().stream()
                .filter(image -> image.after() != null && image.before() == null)
                .toList();
        boolean listed = arrivals.size() <= MAX_LISTED_ARRIVALS;
        return toMarker(now)
                .with("images", id.user() == null ? null : Images.digest(images.encode()))
                .with(
                        "arrivals",
                        arrivals.stream()
                                .map(image -> Doc.of(
                                        "ns",
                                        image.namespace().toString(),
                                        "id",
                                        listed ? KeyHash.of(image.id()) : null))
                                .distinct()
                                .toList());
    }

    /**
     * Whether these are the images that the stored intent was written for. A user's transaction stores them, but the router's
     * account would write them again, so it goes by the digest in the intent, which no user can write.
     */
    static boolean vouchesFor(Doc stored, byte[] images) {
        return !stored.has("images") || stored.string("images").equals(Images.digest(images));
    }

    /** Matches the intents that bring a document into the collection; given an id, that document. */
    static Doc arriving(Namespace namespace, @Nullable Element id) {
        Doc ids = id == null ? null : Doc.of("$in", List.of(KeyHash.of(id), Element.NULL));
        return Doc.of("arrivals", Doc.of("$elemMatch", Doc.of("ns", namespace.toString(), "id", ids)));
    }

    Doc byId() {
        return Doc.of("_id", id.key());
    }
}
