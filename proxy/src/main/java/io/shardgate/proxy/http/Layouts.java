package io.shardgate.proxy.http;

import io.shardgate.proxy.http.ClusterStatus.Layout;
import io.shardgate.proxy.http.ClusterStatus.Share;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.Ranges;
import io.shardgate.shardmap.ShardMap;
import io.shardgate.shardmap.ShardedCollection;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;

/** Sums up where a map puts its ranges, in a size that does not grow with the ranges or collections. */
final class Layouts {
    static final int MOST_COLLECTIONS = 100;
    static final int MOST_RUNS = 32;

    private static final Comparator<ShardedCollection> LARGEST_FIRST = Comparator.comparingInt(
                    (ShardedCollection each) -> -each.ranges().count())
            .thenComparing(each -> each.namespace().database())
            .thenComparing(each -> each.namespace().collection());

    private Layouts() {}

    static List<Layout> largest(ShardMap map) {
        List<String> shards = map.shardNames();
        return map.collections().values().stream()
                .sorted(LARGEST_FIRST)
                .limit(MOST_COLLECTIONS)
                .map(collection -> layout(collection, shards))
                .toList();
    }

    /** Over all collections. A shard without ranges is left out. */
    static Map<String, Integer> rangesByShard(ShardMap map) {
        return totals(map.collections().values().stream()
                .flatMap(collection -> runs(collection.ranges()).stream())
                .toList());
    }

    private static Layout layout(ShardedCollection collection, List<String> shards) {
        List<Share> runs = runs(collection.ranges());
        Map<String, Integer> totals = totals(runs);
        return new Layout(
                collection.namespace().toString(),
                describe(collection.key()),
                collection.ranges().count(),
                shards.stream()
                        .filter(totals::containsKey)
                        .map(shard -> new Share(shard, totals.getOrDefault(shard, 0)))
                        .toList(),
                runs.size() > MOST_RUNS ? List.of() : List.copyOf(runs));
    }

    private static List<Share> runs(Ranges ranges) {
        List<Share> runs = new ArrayList<>();
        int start = 0;
        for (int end = 1; end <= ranges.count(); end++) {
            String shard = ranges.get(start).shard();
            if (end == ranges.count() || !ranges.get(end).shard().equals(shard)) {
                runs.add(new Share(shard, end - start));
                start = end;
            }
        }
        return runs;
    }

    private static Map<String, Integer> totals(List<Share> runs) {
        Map<String, Integer> totals = new HashMap<>();
        runs.forEach(run -> totals.merge(run.shard(), run.ranges(), Integer::sum));
        return totals;
    }

    private static String describe(KeyPattern key) {
        return key.fields().stream()
                .map(field -> field.path() + (field.hashed() ? ": \"hashed\"" : ": 1"))
                .collect(Collectors.joining(", ", "{", "}"));
    }
}
