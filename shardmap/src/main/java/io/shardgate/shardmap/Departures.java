package io.shardgate.shardmap;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.stream.Collectors;
import org.bson.BsonTimestamp;

/**
 * The shards that are being removed, and what streams must know of those that have been. The times are the cluster's.
 *
 * @param draining by shard, the time from which it has held nothing and shown no event; 0 until that has been seen
 * @param lostBefore by shard, the time before which its events can no longer be read. It stays if the name is used again.
 */
public record Departures(Map<String, Long> draining, Map<String, Long> lostBefore) {
    public static final Departures NONE = new Departures(Map.of(), Map.of());

    public Departures {
        draining = Map.copyOf(draining);
        lostBefore = Map.copyOf(lostBefore);
    }

    /** Such a shard gets no new ranges and no new databases. */
    public boolean isDraining(String shard) {
        return draining.containsKey(shard);
    }

    /** Zero unless the shard is draining and has been seen empty. */
    public long emptiedAt(String shard) {
        return draining.getOrDefault(shard, 0L);
    }

    /** Whether the shard may have had an event at or after that time which can no longer be read. */
    public boolean hasLost(String shard, long since) {
        return Long.compareUnsigned(since, lostBefore.getOrDefault(shard, 0L)) < 0;
    }

    /** The shards that have lost more of their events than an earlier map knew. */
    public List<String> lostSince(Departures earlier) {
        return lostBefore.entrySet().stream()
                .filter(entry -> !entry.getValue().equals(earlier.lostBefore.get(entry.getKey())))
                .map(Map.Entry::getKey)
                .toList();
    }

    public Departures withDrain(String shard, long emptiedAt) {
        Map<String, Long> all = new HashMap<>(draining);
        all.put(shard, emptiedAt);
        return new Departures(all, lostBefore);
    }

    public Departures withoutDrain(String shard) {
        Map<String, Long> rest = new HashMap<>(draining);
        rest.remove(shard);
        return new Departures(rest, lostBefore);
    }

    /** Gives up the events from before a draining shard was emptied. */
    public Departures withoutHistory(String shard) {
        Map<String, Long> all = new HashMap<>(lostBefore);
        all.merge(shard, emptiedAt(shard), (a, b) -> Long.compareUnsigned(a, b) < 0 ? b : a);
        return new Departures(draining, all);
    }

    Doc encode() {
        return equals(NONE)
                ? Doc.EMPTY
                : Doc.of("draining", entries(draining, "emptiedAt"), "lost", entries(lostBefore, "before"));
    }

    static Departures decode(Doc stored) {
        return stored.isEmpty()
                ? NONE
                : new Departures(times(stored, "draining", "emptiedAt"), times(stored, "lost", "before"));
    }

    private static List<Doc> entries(Map<String, Long> times, String field) {
        return new TreeMap<>(times)
                .entrySet().stream()
                        .map(entry -> Doc.of("shard", entry.getKey(), field, new BsonTimestamp(entry.getValue())))
                        .toList();
    }

    private static Map<String, Long> times(Doc stored, String list, String field) {
        return stored.require(list).asArray().map(Element::asDoc).stream()
                .collect(Collectors.toMap(
                        entry -> entry.string("shard"),
                        entry -> entry.require(field).asTimestamp()));
    }
}
