package io.shardgate.routing.aggregate;

import static java.util.Objects.requireNonNull;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Batches;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Records;
import io.shardgate.routing.shard.Sender;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/** The documents between two steps of an aggregation, in order: in memory while they fit one command, then on a shard. */
final class Spool {
    private static final int MAX_BYTES = 8 * 1024 * 1024;

    /** What a document takes beside its own bytes, in an array. */
    private static final int OVERHEAD = 10;

    private final Spools spools;
    private final Sender sender;
    private final String shard;
    private final List<Doc> held = new ArrayList<>();
    private long bytes;
    private long stored;
    private @Nullable String name;

    /** Every command names the collection by this too, so that one which was swept away fails rather than starts anew. */
    private @Nullable Element uuid;

    Spool(Spools spools, Sender sender, String shard) {
        this.spools = spools;
        this.sender = sender;
        this.shard = shard;
    }

    CompletableFuture<Void> add(List<Doc> documents) {
        held.addAll(documents);
        bytes += documents.stream()
                .mapToLong(document -> document.size() + OVERHEAD)
                .sum();
        if (name == null && (bytes <= MAX_BYTES || held.size() == 1)) {
            return Async.done();
        }
        return (name == null ? create() : Async.done()).thenCompose(created -> store());
    }

    boolean isInMemory() {
        return name == null;
    }

    List<Doc> documents() {
        return held;
    }

    String shard() {
        return shard;
    }

    /** The aggregate that runs stages over the stored documents. */
    Command aggregate(List<Doc> stages, Doc options) {
        List<Doc> unwrap = List.of(Doc.of("$sort", Doc.of("_id", 1)), Doc.of("$replaceWith", "$document"));
        return Records.command(
                Doc.of("aggregate", name, "pipeline", SplitPipeline.concat(unwrap, stages), "collectionUUID", uuid)
                        .plus(options));
    }

    void close() {
        if (name != null) {
            spools.drop(shard, name);
        }
    }

    private CompletableFuture<Void> create() {
        String reserved = spools.reserve();
        name = reserved;
        return sender.call(shard, Records.command(Doc.of("create", reserved)))
                .thenCompose(created -> sender.list(
                        shard, Records.command(Doc.of("listCollections", 1, "filter", Doc.of("name", reserved)))))
                .thenAccept(entries -> uuid = entries.stream()
                        .findFirst()
                        .orElseThrow(() ->
                                ErrorCode.HOST_UNREACHABLE.error("shard " + shard + " lost a temporary collection"))
                        .doc("info")
                        .require("uuid"));
    }

    /** With a majority, since a failover would otherwise take back documents unnoticed. */
    private CompletableFuture<Void> store() {
        List<Doc> wrapped = held.stream()
                .map(document -> Doc.of("_id", stored++, "document", document))
                .toList();
        held.clear();
        return Async.inTurn(
                Batches.of(wrapped, Doc::size),
                run -> sender.call(
                        shard,
                        Records.durable(Records.insert(requireNonNull(name), run))
                                .with("collectionUUID", uuid)));
    }
}
