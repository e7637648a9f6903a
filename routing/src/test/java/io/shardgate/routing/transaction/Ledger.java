package io.shardgate.routing.transaction;

import io.shardgate.bson.Doc;
import io.shardgate.routing.transaction.FakeOplog.DocumentKey;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** What clients were told, and the invariants that hold it against what the shards store. */
final class Ledger {
    static final long OPENING_BALANCE = 100;

    /** How often an attempt must have taken effect. Even an unknown one does so whole, and at most once. */
    enum Outcome {
        ONCE,
        NEVER,
        UNKNOWN
    }

    static final class Attempt {
        final String name;
        final TransactionId id;
        final List<Change> changes;
        Outcome outcome = Outcome.UNKNOWN;

        Attempt(String name, TransactionId id, List<Change> changes) {
            this.name = name;
            this.id = id;
            this.changes = changes;
        }
    }

    private final Collection<FakeReplicaSet> shards;
    private final List<Attempt> attempts = new ArrayList<>();
    private final List<String> violations = new ArrayList<>();

    Ledger(Collection<FakeReplicaSet> shards) {
        this.shards = shards;
    }

    /** A plain write has no id. */
    Attempt begin(String name, TransactionId id, List<Change> changes) {
        Attempt attempt = new Attempt(name, id, changes);
        attempts.add(attempt);
        return attempt;
    }

    /** An acknowledged write is in place at that moment, not merely in the end. */
    void end(Attempt attempt, Outcome outcome) {
        attempt.outcome = outcome;
        if (outcome == Outcome.ONCE) {
            for (Change change : attempt.changes) {
                // An account that is nowhere may be in a later move.
                copiesOf(change.account()).stream()
                        .filter(account -> !account.strings("history").contains(attempt.name))
                        .forEach(account -> violation(attempt.name + " was acknowledged early: " + account));
            }
        }
    }

    void violation(String message) {
        violations.add(message);
    }

    /** An account may arrive only when no failover can bring it back to its source. */
    void beforeWrite(FakeReplicaSet shard, Map<DocumentKey, Doc> writes) {
        writes.forEach((key, document) -> {
            if (document == null || !key.namespace().equals(Change.ACCOUNTS.toString())) {
                return;
            }
            for (FakeReplicaSet other : shards) {
                FakeOplog oplog = other.oplog;
                if (!other.equals(shard)
                        && (oplog.at(oplog.last()).containsKey(key)
                                || oplog.at(oplog.majority()).containsKey(key))) {
                    violation(key.id() + " reached " + shard.name + " before it left " + other.name);
                }
            }
        });
    }

    /**
     * The commits that wait for an operator within the design's limit: the client left the commit's outcome unknown and
     * went on with its session, which aborted the open half.
     */
    List<Attempt> stuck() {
        return attempts.stream()
                .filter(attempt -> attempt.id != null && attempt.outcome == Outcome.UNKNOWN)
                .filter(attempt -> shards.stream()
                        .anyMatch(shard -> shard.overtaken.contains(attempt.id.key())
                                && shard.records(Intent.COLLECTION).stream()
                                        .anyMatch(intent -> intent.has("stuck") && isAbout(intent, attempt))))
                .toList();
    }

    private static boolean isAbout(Doc record, Attempt attempt) {
        return (record.string("_id") + "/").startsWith(attempt.id.key() + "/");
    }

    /** What recovery has yet to remove. The records of a commit that waits for an operator stay. */
    List<String> leftovers() {
        List<Attempt> stuck = stuck();
        List<String> found = new ArrayList<>();
        for (FakeReplicaSet shard : shards) {
            if (shard.openTransactions() > 0) {
                found.add("an open transaction remains on " + shard.name);
            }
            Stream.concat(shard.records(Intent.COLLECTION).stream(), shard.records(Decision.COLLECTION).stream())
                    .filter(record -> !record.has("finishedAt"))
                    .filter(record -> stuck.stream().noneMatch(attempt -> isAbout(record, attempt)))
                    .map(record -> record.has("stuck")
                            ? "a commit is stuck on "
                            : record.has("data") ? "images remain on " : "an intent or decision remains on ")
                    .forEach(what -> found.add(what + shard.name));
        }
        return found;
    }

    /** All that is wrong, once everything has come to rest. */
    List<String> audit(Collection<String> accounts) {
        List<Attempt> stuck = stuck();
        violations.addAll(leftovers());
        for (FakeReplicaSet shard : shards) {
            shard.documents(Change.ACCOUNTS.toString()).stream()
                    .filter(account -> !account.string("owner").equals(shard.name))
                    .forEach(account -> violation("misplaced on " + shard.name + ": " + account));
        }
        long total = 0;
        for (String account : accounts) {
            List<Doc> copies = copiesOf(account);
            if (copies.size() != 1) {
                violation(account + " exists " + copies.size() + " times");
            }
            total +=
                    copies.stream().mapToLong(copy -> copy.number("balance", 0)).sum();
        }
        long expected = OPENING_BALANCE * accounts.size();
        for (Attempt attempt : attempts) {
            Map<String, Long> wanted = attempt.changes.stream()
                    .collect(Collectors.groupingBy(Change::account, TreeMap::new, Collectors.counting()));
            Map<String, Long> found = new TreeMap<>();
            wanted.keySet().forEach(account -> found.put(account, timesIn(account, attempt)));
            boolean whole = found.equals(wanted);
            boolean absent = found.values().stream().allMatch(times -> times == 0);
            boolean right = switch (attempt.outcome) {
                case ONCE -> whole;
                case NEVER -> absent;
                case UNKNOWN -> whole || absent || stuck.contains(attempt);
            };
            if (!right) {
                violation(attempt.name + " should have happened " + attempt.outcome + ", but shows " + found);
            }
            // Transfers add up to nothing, so only deposits and the halves that wait for an operator count.
            if (attempt.id == null || stuck.contains(attempt)) {
                expected += attempt.changes.stream()
                        .mapToLong(change -> change.amount() * found.get(change.account()))
                        .sum();
            }
        }
        if (total != expected) {
            violation("the total is " + total + ", not " + expected);
        }
        return List.copyOf(violations);
    }

    private long timesIn(String account, Attempt attempt) {
        return copiesOf(account).stream()
                .mapToLong(copy -> Collections.frequency(copy.strings("history"), attempt.name))
                .sum();
    }

    List<Doc> copiesOf(String account) {
        return shards.stream()
                .flatMap(shard -> shard.documents(Change.ACCOUNTS.toString()).stream())
                .filter(document -> document.string("_id").equals(account))
                .toList();
    }
}
