package io.shardgate.routing.transaction;

import io.shardgate.bson.BsonCheck;
import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Batches;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.Sender;
import io.shardgate.shardmap.Namespace;
import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/** What a transaction made of one shard's documents: enough to write them again if that shard loses it. */
record Images(List<Image> changes) {
    /** The most that a transaction may write on one shard that does not decide, since the router holds it all. */
    static final int MAX_BYTES = 64 * 1024 * 1024;

    /**
     * @param before the digest of the document as it was found; null if it was absent
     * @param after null if it was deleted
     */
    record Image(
            Namespace namespace,
            Element id,
            @Nullable String before,
            @Nullable Doc after) {}

    static String digest(Doc document) {
        return digest(document.buffer().slice(document.offset(), document.size()));
    }

    static String digest(byte[] encoded) {
        return digest(ByteBuffer.wrap(encoded));
    }

    private static String digest(ByteBuffer bytes) {
        try {
            MessageDigest digest = MessageDigest.getInstance("SHA-256");
            digest.update(bytes);
            return HexFormat.of().formatHex(digest.digest());
        } catch (NoSuchAlgorithmException e) {
            throw new IllegalStateException(e);
        }
    }

    /** Reads the final state of the entries inside their transaction. Those that ended as they began are left out. */
    static CompletableFuture<Images> read(Sender transaction, String shard, List<WriteSet.Entry> entries) {
        List<Image> changes = new ArrayList<>();
        AtomicLong bytes = new AtomicLong();
        return Async.inTurn(byNamespace(entries, WriteSet.Entry::namespace).entrySet(), group -> {
                    Map<Element, Doc> found = new TreeMap<>(BsonOrder::compare);
                    List<Element> ids =
                            group.getValue().stream().map(WriteSet.Entry::id).toList();
                    return fetch(transaction, shard, group.getKey(), ids, document -> {
                                if (bytes.addAndGet(document.size()) > MAX_BYTES) {
                                    throw ErrorCode.TRANSACTION_TOO_LARGE.error(
                                            "a transaction across shards may write at most " + (MAX_BYTES >> 20)
                                                    + " MiB on each shard but its first; split it up");
                                }
                                found.put(document.require("_id"), document);
                            })
                            .thenRun(() -> group.getValue().stream()
                                    .map(entry -> new Image(
                                            entry.namespace(), entry.id(), entry.before(), found.get(entry.id())))
                                    .filter(image -> !isAsFound(image, image.after()))
                                    .forEach(changes::add));
                })
                .thenApply(done -> new Images(changes));
    }

    /**
     * Writes the images inside a new transaction, and says false if a document is not as the first one found it.
     *
     * @param inPlace false to delete and insert what was updated, which streams show less well but no unique index can
     *     refuse for its order
     */
    CompletableFuture<Boolean> replay(Sender transaction, String shard, boolean inPlace) {
        AtomicBoolean intact = new AtomicBoolean(true);
        return Async.inTurn(byNamespace(changes, Image::namespace).entrySet(), group -> {
                    Map<Element, Doc> found = new TreeMap<>(BsonOrder::compare);
                    List<Image> images = group.getValue();
                    return fetch(
                                    transaction,
                                    shard,
                                    group.getKey(),
                                    images.stream().map(Image::id).toList(),
                                    document -> found.put(document.require("_id"), document))
                            .thenCompose(done -> {
                                if (!images.stream().allMatch(image -> isAsFound(image, found.get(image.id())))) {
                                    intact.set(false);
                                }
                                return intact.get()
                                        ? write(transaction, shard, group.getKey(), images, inPlace)
                                        : Async.done();
                            });
                })
                .thenApply(done -> intact.get());
    }

    /** Deletes go first and inserts last, so that a unique value can pass from one document to another. */
    private static CompletableFuture<Void> write(
            Sender transaction, String shard, Namespace namespace, List<Image> images, boolean inPlace) {
        List<Doc> deletes = new ArrayList<>();
        List<Doc> updates = new ArrayList<>();
        List<Doc> inserts = new ArrayList<>();
        for (Image image : images) {
            Doc byId = Doc.of("_id", Doc.of("$eq", image.id()));
            Doc after = image.after();
            // A replacement cannot turn the id 1 into 1.0, nor write top-level names that begin with a dollar sign.
            if (inPlace
                    && image.before() != null
                    && after != null
                    && after.require("_id").isIdentical(image.id())
                    && after.elements().stream().noneMatch(Element::isOperator)) {
                updates.add(Doc.of("q", byId, "u", after));
                continue;
            }
            if (image.before() != null) {
                deletes.add(Doc.of("q", byId, "limit", 1));
            }
            if (after != null) {
                inserts.add(after);
            }
        }
        List<Command> commands = new ArrayList<>();
        addWrites(commands, namespace, "delete", "deletes", deletes);
        addWrites(commands, namespace, "update", "updates", updates);
        addWrites(commands, namespace, "insert", "documents", inserts);
        return Async.inTurn(commands, command -> transaction.call(shard, command));
    }

    private static void addWrites(
            List<Command> commands, Namespace namespace, String name, String field, List<Doc> statements) {
        // The validator has had its say in the first transaction.
        Doc body = Doc.of(name, namespace.collection(), "bypassDocumentValidation", true);
        for (List<Doc> batch : Batches.of(statements, Doc::size)) {
            commands.add(Command.of(namespace.database(), body).withDocuments(field, batch));
        }
    }

    private static boolean isAsFound(Image image, @Nullable Doc document) {
        return Objects.equals(image.before(), document == null ? null : digest(document));
    }

    private static CompletableFuture<Void> fetch(
            Sender sender, String shard, Namespace namespace, List<Element> ids, Consumer<Doc> consumer) {
        return Async.inTurn(Batches.ofValues(ids), batch -> {
            Doc find = Doc.of(
                    "find",
                    namespace.collection(),
                    "filter",
                    Doc.of("_id", Doc.of("$in", batch)),
                    "batchSize",
                    batch.size() + 1);
            return sender.forEach(shard, Command.of(namespace.database(), find), consumer);
        });
    }

    private static <T> Map<Namespace, List<T>> byNamespace(List<T> items, Function<T, Namespace> namespace) {
        return items.stream().collect(Collectors.groupingBy(namespace, LinkedHashMap::new, Collectors.toList()));
    }

    /** For each image a document {ns, id, before, deleted}, followed by the image itself unless it is deleted. */
    byte[] encode() {
        ByteArrayOutputStream out = new ByteArrayOutputStream();
        for (Image image : changes) {
            Doc after = image.after();
            out.writeBytes(Doc.of(
                            "ns",
                            image.namespace().toString(),
                            "id",
                            image.id(),
                            "before",
                            image.before(),
                            "deleted",
                            after == null)
                    .toBytes());
            if (after != null) {
                out.writeBytes(after.toBytes());
            }
        }
        return out.toByteArray();
    }

    static Images decode(byte[] bytes) {
        ByteBuffer buffer = ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN);
        List<Image> changes = new ArrayList<>();
        int at = 0;
        while (at < bytes.length) {
            Doc head = BsonCheck.read(buffer, at, bytes.length);
            at += head.size();
            Doc after = head.flag("deleted") ? null : BsonCheck.read(buffer, at, bytes.length);
            at += after == null ? 0 : after.size();
            String before = head.has("before") ? head.string("before") : null;
            changes.add(new Image(Namespace.parse(head.string("ns")), head.require("id"), before, after));
        }
        return new Images(changes);
    }
}
