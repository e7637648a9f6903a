package io.shardgate.routing.transaction;

import io.shardgate.bson.Doc;
import io.shardgate.routing.command.Batches;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Sender;
import java.io.ByteArrayOutputStream;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;

/** Stores bytes of any length as several records, since a copy of a 16 MiB document does not fit into one. */
final class Parts {
    private static final int PART_SIZE = 8 * 1024 * 1024;

    private Parts() {}

    /** The records for a value, each with the given fields too. */
    static List<Doc> split(String key, byte[] value, Doc fields) {
        int count = Math.max(1, (value.length + PART_SIZE - 1) / PART_SIZE);
        List<Doc> parts = new ArrayList<>();
        for (int i = 0; i < count; i++) {
            byte[] data = Arrays.copyOfRange(value, i * PART_SIZE, Math.min(value.length, (i + 1) * PART_SIZE));
            parts.add(Doc.of("_id", key + "/" + i, "format", Records.FORMAT, "part", i, "of", count)
                    .plus(fields)
                    .plus(Doc.of("data", data)));
        }
        return parts;
    }

    /** Inserts records in as few commands as their size allows. */
    static CompletableFuture<Void> insert(Sender sender, String shard, String collection, List<Doc> records) {
        return Async.inTurn(
                Batches.of(records, Doc::size), batch -> sender.call(shard, Records.insert(collection, batch)));
    }

    /** Matches every record whose id lies under the key. */
    static Doc under(String key) {
        return Doc.of("_id", Doc.of("$gte", key + "/", "$lt", key + "0"));
    }

    /** The value that the records hold; empty if they are gone, in whole or in part. */
    static Optional<byte[]> join(List<Doc> parts) {
        if (parts.isEmpty() || parts.size() != parts.get(0).number("of", 0)) {
            return Optional.empty();
        }
        ByteArrayOutputStream value = new ByteArrayOutputStream();
        parts.stream()
                .sorted(Comparator.comparingLong(part -> part.number("part", 0)))
                .forEach(part ->
                        value.writeBytes(Records.readable(part).require("data").asBinary()));
        return Optional.of(value.toByteArray());
    }
}
