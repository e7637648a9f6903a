package io.shardgate.routing.report;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.operation.Operation;
import io.shardgate.routing.shard.Async;
import java.util.Collection;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.CompletableFuture;
import org.bson.BsonType;

/** What several shards answered to one command, by shard. */
record ShardReplies(Map<String, Doc> byShard) {
    /** Fails if any shard does. */
    static CompletableFuture<ShardReplies> gather(Operation operation, Collection<String> shards) {
        return Async.all(
                        shards,
                        shard -> operation.call(shard, operation.command()).thenApply(reply -> Map.entry(shard, reply)))
                .thenApply(replies -> {
                    Map<String, Doc> byShard = new LinkedHashMap<>();
                    replies.forEach(each ->
                            byShard.put(each.getKey(), each.getValue().without("$clusterTime", "operationTime")));
                    return new ShardReplies(byShard);
                });
    }

    /** The first shard's reply, with those of these fields that it has summed over all shards. */
    Doc summing(String... fields) {
        Doc result = byShard.values().iterator().next().without("ok");
        for (String field : fields) {
            if (result.has(field)) {
                result = result.with(field, sum(values(byShard.values(), field)));
            }
        }
        return result;
    }

    /** The mean of a field, weighted by each shard's count. */
    double mean(String field, String count) {
        double total = 0;
        long items = 0;
        for (Doc reply : byShard.values()) {
            Element value = reply.get(field);
            total += value == null ? 0 : value.asDouble() * (double) reply.number(count, 0);
            items += reply.number(count, 0);
        }
        return items == 0 ? 0 : total / (double) items;
    }

    Doc toDoc() {
        DocBuilder all = new DocBuilder();
        byShard.forEach(all::add);
        return all.build();
    }

    private static List<Element> values(Collection<Doc> documents, String field) {
        return documents.stream()
                .map(each -> each.get(field))
                .filter(Objects::nonNull)
                .toList();
    }

    /** Documents are summed field by field. */
    private static Object sum(List<Element> values) {
        if (values.get(0).isDoc()) {
            List<Doc> documents = values.stream().map(Element::asDoc).toList();
            DocBuilder sums = new DocBuilder();
            documents.stream()
                    .flatMap(each -> each.map(Element::name).stream())
                    .distinct()
                    .forEach(name -> sums.add(name, sum(values(documents, name))));
            return sums.build();
        }
        if (values.stream().anyMatch(value -> value.type() == BsonType.DOUBLE)) {
            return values.stream().mapToDouble(Element::asDouble).sum();
        }
        return Replies.count(values.stream().mapToLong(Element::asLong).sum());
    }
}
