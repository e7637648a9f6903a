package io.shardgate.routing.write;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import java.util.ArrayList;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.SortedMap;
import java.util.SortedSet;
import java.util.TreeMap;
import java.util.TreeSet;
import java.util.stream.Collectors;

/** Gathers the replies to the parts of a write batch into one, under the client's indexes. */
final class BatchResult {
    private final boolean isUpdate;
    private final SortedMap<Integer, List<Doc>> errors = new TreeMap<>();
    private final SortedMap<Integer, Element> upserted = new TreeMap<>();
    private final SortedMap<String, Doc> concernErrors = new TreeMap<>();
    private final SortedSet<Integer> retried = new TreeSet<>();
    private final Set<String> labels = new LinkedHashSet<>();
    private long matched;
    private long modified;

    BatchResult(boolean isUpdate) {
        this.isUpdate = isUpdate;
    }

    /** Takes in an ok reply to the statements at these indexes. */
    synchronized void add(String shard, List<Integer> indexes, Doc reply) {
        matched += reply.number("n", 0);
        modified += reply.number("nModified", 0);
        reply.docs("upserted")
                .forEach(each -> upserted.put(indexes.get((int) each.number("index", 0)), each.require("_id")));
        reply.docs("writeErrors").forEach(error -> fail(indexes.get((int) error.number("index", 0)), error));
        if (reply.has("writeConcernError")) {
            concernErrors.putIfAbsent(shard, reply.doc("writeConcernError"));
            labels.addAll(reply.strings("errorLabels"));
        }
        Element repeated = reply.get("retriedStmtIds");
        if (repeated != null) {
            retried.addAll(repeated.asArray().map(id -> (int) id.asLong()));
        }
    }

    synchronized void fail(int index, Doc error) {
        Doc plain = error.without(
                "index", "ok", "codeName", "errorLabels", "topologyVersion", "operationTime", "$clusterTime");
        errors.computeIfAbsent(index, key -> new ArrayList<>()).add(plain);
    }

    synchronized boolean hasErrors() {
        return !errors.isEmpty();
    }

    synchronized Doc toReply() {
        return Replies.ok(Doc.of(
                "n", Replies.count(matched),
                "nModified", isUpdate ? Replies.count(modified) : null,
                "upserted",
                        upserted.isEmpty()
                                ? null
                                : upserted.entrySet().stream()
                                        .map(each -> Doc.of("index", each.getKey(), "_id", each.getValue()))
                                        .toList(),
                "writeErrors", errors.isEmpty() ? null : writeErrors(),
                "writeConcernError", concernErrors.isEmpty() ? null : concernError(),
                "retriedStmtIds", retried.isEmpty() ? null : retried,
                "errorLabels", labels.isEmpty() ? null : labels));
    }

    /** As in mongod, errors lose their details once they fill a megabyte, so that 100,000 of them fit into a reply. */
    private List<Doc> writeErrors() {
        List<Doc> result = new ArrayList<>();
        long bytes = 0;
        for (Map.Entry<Integer, List<Doc>> entry : errors.entrySet()) {
            Doc error = combined(entry.getValue());
            Doc shown = bytes < 1024 * 1024 ? error : error.only("code").with("errmsg", "");
            bytes += shown.size();
            result.add(Doc.of("index", entry.getKey()).plus(shown));
        }
        return result;
    }

    private static Doc combined(List<Doc> fromShards) {
        if (fromShards.stream().map(error -> error.number("code", 0)).distinct().count() == 1) {
            return fromShards.get(0);
        }
        String messages =
                fromShards.stream().map(error -> error.string("errmsg", "")).collect(Collectors.joining("; "));
        return Doc.of(
                "code",
                ErrorCode.MULTIPLE_ERRORS_OCCURRED.code(),
                "errmsg",
                "the shards failed in different ways: " + messages,
                "errInfo",
                Doc.of("causedBy", fromShards));
    }

    private Doc concernError() {
        String messages = concernErrors.entrySet().stream()
                .map(entry -> entry.getValue().string("errmsg", "") + " at " + entry.getKey())
                .collect(Collectors.joining("; "));
        return concernErrors.values().iterator().next().with("errmsg", messages);
    }
}
