package io.shardgate.routing.transaction;

import io.shardgate.bson.Doc;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import java.util.Set;

/** A replica set's history: its data after each write, and how much of that a majority has. */
final class FakeOplog {
    /** Documents keep the order of their insertion, so that nothing depends on the value of a random id. */
    record DocumentKey(String namespace, Doc id) {
        static DocumentKey of(String namespace, Doc document) {
            return new DocumentKey(namespace, document.only("_id"));
        }
    }

    private record Entry(Map<DocumentKey, Doc> data, Set<DocumentKey> written) {}

    private record Waiter(int position, Runnable task) {}

    private final VirtualTime time;
    private final List<Entry> entries = new ArrayList<>(List.of(new Entry(Map.of(), Set.of())));
    private final Queue<Waiter> waiters = new ArrayDeque<>();
    private int majority;
    private int term;

    FakeOplog(VirtualTime time) {
        this.time = time;
    }

    int last() {
        return entries.size() - 1;
    }

    int majority() {
        return majority;
    }

    int term() {
        return term;
    }

    Map<DocumentKey, Doc> at(int position) {
        return entries.get(position).data();
    }

    boolean isWrittenAfter(int position, DocumentKey key) {
        return entries.subList(position + 1, entries.size()).stream()
                .anyMatch(entry -> entry.written().contains(key));
    }

    /** A null value is a delete. */
    static Map<DocumentKey, Doc> apply(Map<DocumentKey, Doc> data, Map<DocumentKey, Doc> writes) {
        Map<DocumentKey, Doc> result = new LinkedHashMap<>(data);
        writes.forEach((key, document) -> result.compute(key, (same, old) -> document));
        return result;
    }

    /** Secondaries lag far behind a write that nobody waits for, which gives a failover much to undo. */
    void append(Map<DocumentKey, Doc> writes) {
        entries.add(new Entry(apply(at(last()), writes), Set.copyOf(writes.keySet())));
        replicate(time.upTo(200));
    }

    /** Runs the task once a majority has all that is written now, and never if a failover comes first. */
    void awaitMajority(Runnable task) {
        if (majority == last()) {
            task.run();
        } else {
            waiters.add(new Waiter(last(), task));
            replicate(time.latency());
        }
    }

    private void replicate(Duration lag) {
        int position = last();
        int during = term;
        time.schedule(lag, () -> {
            if (during == term) {
                majority = Math.max(majority, position);
                while (!waiters.isEmpty() && waiters.peek().position() <= majority) {
                    waiters.remove().task().run();
                }
            }
        });
    }

    /** The new primary has what a majority had, and this share of the rest. */
    void failOver(double share) {
        majority += (int) Math.round((last() - majority) * share);
        entries.subList(majority + 1, entries.size()).clear();
        waiters.clear();
        term++;
    }
}
