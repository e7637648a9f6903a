package io.shardgate.routing.transaction;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.shardmap.Namespace;
import java.util.Collections;
import java.util.Comparator;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.SortedSet;
import java.util.TreeSet;
import org.jspecify.annotations.Nullable;

/**
 * What a transaction has written where. A shard's writes are <em>tracked</em> if the router knows each document, and so
 * could write it again. One shard may take untracked writes, and must then decide the commit.
 */
public final class WriteSet {
    /** A written document, with the digest of what it was before; null if it did not exist. */
    record Entry(Namespace namespace, Element id, @Nullable String before) {}

    private record Move(String from, String to) {}

    private static final Comparator<Entry> BY_DOCUMENT = Comparator.<Entry, String>comparing(
                    entry -> entry.namespace().database())
            .thenComparing(entry -> entry.namespace().collection())
            .thenComparing(Entry::id, BsonOrder::compare);

    private final boolean trackAll;
    private final Map<String, SortedSet<Entry>> writers = new LinkedHashMap<>();
    private final Set<Move> moves = new HashSet<>();
    private @Nullable String untracked;
    private boolean neededTracking;

    WriteSet(boolean trackAll) {
        this.trackAll = trackAll;
    }

    /** Whether a write may go to the shard without its documents being noted. Asking makes it so, if it can be. */
    public synchronized boolean passThrough(String shard) {
        if (untracked == null
                && !trackAll
                && moves.stream().noneMatch(move -> move.to().equals(shard))) {
            untracked = shard;
            entries(shard);
        }
        return shard.equals(untracked);
    }

    /** Notes a document that is about to be written, as the transaction sees it now; null if it is absent. */
    public synchronized void note(String shard, Namespace namespace, Element id, @Nullable Doc before) {
        // The set keeps the first entry, which is how the transaction found the document.
        entries(shard).add(new Entry(namespace, id.copy(), before == null ? null : Images.digest(before)));
    }

    /** The noted documents of a collection on a shard. On the untracked shard there may be more. */
    public synchronized List<Element> notedIds(String shard, Namespace namespace) {
        return writers.getOrDefault(shard, Collections.emptySortedSet()).stream()
                .filter(entry -> entry.namespace().equals(namespace))
                .map(Entry::id)
                .toList();
    }

    public synchronized boolean isUntracked(String shard) {
        return shard.equals(untracked);
    }

    /**
     * Notes that a document moves. Its source must commit first, or streams would show the insert before the delete
     * and a consumer that mirrors by {@code _id} would lose the document.
     */
    public synchronized void noteMove(String from, String to) {
        if (reaches(to, from)) {
            throw CommandException.unsupported(
                    "a transaction whose shard key changes move documents from shard " + from + " and back to it",
                    "make the moves in separate transactions");
        }
        if (to.equals(untracked)) {
            neededTracking = true;
            throw ErrorCode.WRITE_CONFLICT
                    .error(
                            "a document cannot move to shard " + to + " after an update or delete"
                                    + " that passed through to it; run the transaction again in the same session, and it will be able to")
                    .labelled(Replies.TRANSIENT);
        }
        moves.add(new Move(from, to));
    }

    /** Whether the transaction failed only because one of its shards was not tracked. */
    synchronized boolean neededTracking() {
        return neededTracking;
    }

    public synchronized boolean hasWritten(String shard) {
        return writers.containsKey(shard);
    }

    /** The written shards in the order they must commit; the first decides. */
    synchronized List<String> commitOrder() {
        Set<String> order = new LinkedHashSet<>();
        if (untracked != null) {
            order.add(untracked);
        }
        writers.keySet().forEach(shard -> addAfterSources(shard, order));
        return List.copyOf(order);
    }

    /** Whether the order matters beyond the decider. */
    synchronized boolean hasMovesBeyond(String decider) {
        return moves.stream().anyMatch(move -> !move.from().equals(decider));
    }

    synchronized List<Entry> tracked(String shard) {
        return List.copyOf(entries(shard));
    }

    /** Frees the entries once they cannot be needed. */
    synchronized void forgetEntries() {
        writers.values().forEach(Set::clear);
    }

    private SortedSet<Entry> entries(String shard) {
        return writers.computeIfAbsent(shard, name -> new TreeSet<>(BY_DOCUMENT));
    }

    private void addAfterSources(String shard, Set<String> order) {
        if (!order.contains(shard)) {
            moves.stream()
                    .filter(move -> move.to().equals(shard))
                    .map(Move::from)
                    .sorted()
                    .forEach(source -> addAfterSources(source, order));
            order.add(shard);
        }
    }

    private boolean reaches(String from, String to) {
        return from.equals(to) || moves.stream().anyMatch(move -> move.from().equals(from) && reaches(move.to(), to));
    }
}
