package io.shardgate.proxy.inspect;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.proxy.inspect.Findings.Kind;
import io.shardgate.proxy.inspect.IdScan.Entry;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.shard.Deadline;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.transaction.Intent;
import io.shardgate.shardmap.Move;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.function.Consumer;
import java.util.function.Predicate;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.bson.BsonTimestamp;

/**
 * Finds a sharded collection's misplaced documents and duplicate ids. The scan runs beside traffic and moves, so it only
 * names suspects; a fault is what a snapshot of all shards then shows under the map of that moment.
 */
final class DocumentCheck {
    private static final int MOST_SUSPECTS = 2000;
    private static final int MOST_SUSPECT_BYTES = 1024 * 1024;

    /** How many different commits in a row may excuse a duplicate. */
    private static final int MOST_EXCUSES = 5;

    /** How often a range is read again before the check gives up on it. */
    private static final int MOST_REREADS = 5;

    private static final int LONGEST_VALUE = 200;

    private record Fault(Kind kind, Element id, String text) {}

    /** What one snapshot shows, and the commits that it has only a part of. */
    private record Sight(List<Fault> faults, Set<String> halfCommitted) {}

    private final Inspection inspection;
    private final Steady steady;
    private final Namespace namespace;
    private final Findings findings;
    private final List<Element> suspects = new ArrayList<>();
    private ShardMap map;
    private int suspectBytes;
    private int untold;
    private long documents;
    private boolean faulty;

    DocumentCheck(Steady steady, Findings findings) {
        this.inspection = steady.inspection();
        this.steady = steady;
        this.namespace = steady.namespace();
        this.findings = findings;
        this.map = inspection.newestMap();
    }

    void run() {
        ShardedCollection collection = map.collection(namespace);
        if (collection == null) {
            return;
        }
        ShardMap start = map;
        scan(collection, start.shardNames(), this::sift);
        findings.read(namespace.toString(), untold);
        rereadMoved(collection, start);
        findings.checked(namespace.toString(), documents);
    }

    private void scan(ShardedCollection collection, List<String> shards, Consumer<List<Entry>> step) {
        IdScan.merge(
                shards.stream()
                        .map(shard -> new IdScan(inspection, collection, shard, Doc.EMPTY))
                        .toList(),
                step);
        confirm();
    }

    /**
     * A scan that passes a range's recipient before the copy, and its donor after the clean-up, misses its documents.
     * So the ranges that moved meanwhile are read again, but not after a fault, which might then be counted twice.
     */
    private void rereadMoved(ShardedCollection collection, ShardMap start) {
        ShardMap before = start;
        Predicate<Move> matters = move -> true;
        for (int rereads = 0; !faulty; rereads++) {
            ShardMap after = inspection.newestMap();
            List<Move> moved = switchedBetween(before, after).filter(matters).toList();
            if (moved.isEmpty()) {
                return;
            }
            if (rereads == MOST_REREADS) {
                throw ErrorCode.CONFLICTING_OPERATION_IN_PROGRESS.error("a range keeps moving while it is read");
            }
            List<String> recipients = after.shardNames().stream()
                    .filter(shard -> moved.stream().map(Move::recipient).anyMatch(shard::equals))
                    .toList();
            scan(collection, recipients, same -> {
                if (same.stream().anyMatch(entry -> isIn(moved, entry))) {
                    suspect(same.get(0));
                }
            });
            before = after;
            matters = move -> moved.stream().anyMatch(earlier -> earlier.overlaps(move.on(move.donor())));
        }
    }

    private Stream<Move> switchedBetween(ShardMap before, ShardMap after) {
        return after.moves().of(namespace).all().stream()
                .filter(move -> move.copies() && move.hasSwitched())
                .filter(move -> {
                    Move earlier = before.moves().find(move.id());
                    return earlier == null || !earlier.hasSwitched();
                });
    }

    private void sift(List<Entry> same) {
        // A stray without its original may mean that the move has switched since the map was read.
        if (!judge(map, same).isEmpty() || same.stream().allMatch(entry -> isStray(map, entry))) {
            suspect(same.get(0));
        }
        documents += same.size();
        untold += same.size();
        if (untold >= IdScan.BATCH) {
            findings.read(namespace.toString(), untold);
            untold = 0;
        }
    }

    private void suspect(Entry entry) {
        Element id = entry.id().copy();
        suspects.add(id);
        suspectBytes += id.end() - id.start();
        if (suspects.size() >= MOST_SUSPECTS || suspectBytes >= MOST_SUSPECT_BYTES) {
            confirm();
        }
    }

    /** Between the halves of a commit across shards an id can be on both, so a duplicate must outlast those. */
    private void confirm() {
        List<Element> ids = List.copyOf(suspects);
        suspects.clear();
        suspectBytes = 0;
        Deadline deadline = steady.deadline();
        Set<String> excusing = Set.of();
        int excuses = 0;
        for (boolean first = true; !ids.isEmpty(); first = false) {
            List<Element> asked = ids;
            Sight sight = steady.look(newest -> look(newest, asked));
            if (Collections.disjoint(excusing, sight.halfCommitted())) {
                excusing = sight.halfCommitted();
                excuses++;
            }
            boolean settled = sight.halfCommitted().isEmpty() || excuses > MOST_EXCUSES;
            for (Fault fault : sight.faults()) {
                if (fault.kind() == Kind.DUPLICATE ? settled : first) {
                    faulty = true;
                    findings.fault(fault.kind(), fault.text());
                }
            }
            ids = sight.faults().stream()
                    .filter(fault -> !settled && fault.kind() == Kind.DUPLICATE)
                    .map(Fault::id)
                    .toList();
            if (!ids.isEmpty()) {
                inspection.breathe(
                        deadline,
                        "an _id is on two shards while a commit across shards is unfinished; a router must finish it");
            }
        }
    }

    private Sight look(ShardMap newest, List<Element> ids) {
        map = newest;
        ShardedCollection collection = newest.collection(namespace);
        if (collection == null) {
            return new Sight(List.of(), Set.of());
        }
        Doc snapshot = Doc.of("level", "snapshot", "atClusterTime", new BsonTimestamp(inspection.present(newest)));
        Doc filter = Doc.of("filter", Doc.of("_id", Doc.of("$in", ids)));
        List<Fault> faults = new ArrayList<>();
        IdScan.merge(
                newest.shardNames().stream()
                        .map(shard -> new IdScan(
                                inspection,
                                collection,
                                shard,
                                filter.with("readConcern", Inspection.takesNotes(newest, shard) ? snapshot : null)))
                        .toList(),
                same -> faults.addAll(judge(newest, same)));
        Set<String> halfCommitted = new HashSet<>();
        if (faults.stream().anyMatch(fault -> fault.kind() == Kind.DUPLICATE)) {
            newest.shardNames().stream()
                    .filter(shard -> Inspection.takesNotes(newest, shard))
                    .forEach(shard -> halfCommitted.addAll(uncommittedOn(shard, snapshot)));
        }
        return new Sight(faults, halfCommitted);
    }

    /** An intent comes before any part of a commit, and its marker with this shard's part. A stuck one never ends. */
    private Set<String> uncommittedOn(String shard, Doc snapshot) {
        Set<String> open = idsIn(shard, Intent.COLLECTION, Intent.MAY_COMMIT, snapshot);
        if (!open.isEmpty()) {
            open.removeAll(idsIn(shard, Intent.MARKERS, Doc.of("_id", Doc.of("$in", List.copyOf(open))), snapshot));
        }
        return open;
    }

    private Set<String> idsIn(String shard, String records, Doc filter, Doc snapshot) {
        return inspection
                .list(
                        shard,
                        Records.find(records, filter)
                                .with("projection", Doc.of("_id", 1))
                                .with("readConcern", snapshot))
                .stream()
                .map(record -> record.string("_id"))
                .collect(Collectors.toCollection(HashSet::new));
    }

    /** The faults among the documents that have one id. */
    private List<Fault> judge(ShardMap by, List<Entry> same) {
        ShardedCollection collection = by.collection(namespace);
        if (collection == null) {
            return List.of();
        }
        List<Entry> visible = same.stream().filter(entry -> !isStray(by, entry)).toList();
        List<Fault> faults = new ArrayList<>(0);
        for (Entry entry : visible) {
            String owner = collection.ownerOf(entry.document());
            if (!entry.shard().equals(owner)) {
                String why = owner == null ? "has an array in its shard key" : "belongs on " + owner;
                faults.add(new Fault(
                        Kind.MISPLACED, entry.id(), name(entry) + " is on " + entry.shard() + ", and " + why));
            }
        }
        if (visible.size() > 1) {
            String shards = visible.stream().map(Entry::shard).collect(Collectors.joining(" and "));
            faults.add(new Fault(Kind.DUPLICATE, visible.get(0).id(), name(visible.get(0)) + " is on " + shards));
        }
        return faults;
    }

    private boolean isStray(ShardMap by, Entry entry) {
        return isIn(by.moves().of(namespace).straysOn(entry.shard()), entry);
    }

    private static boolean isIn(List<Move> moves, Entry entry) {
        return moves.stream().anyMatch(move -> move.holdsKeyOf(entry.document()));
    }

    private String name(Entry entry) {
        String id = entry.document().only("_id").toString();
        return namespace + " " + (id.length() > LONGEST_VALUE ? id.substring(0, LONGEST_VALUE) + "..." : id);
    }
}
