package io.shardgate.shardmap.consul;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.shardgate.bson.Doc;
import io.shardgate.shardmap.MapFormat;
import io.shardgate.shardmap.MapStoreException;
import io.shardgate.shardmap.ShardMap;
import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.io.UncheckedIOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.UUID;
import java.util.function.IntFunction;
import java.util.stream.Stream;
import java.util.zip.GZIPInputStream;
import java.util.zip.GZIPOutputStream;
import org.jspecify.annotations.Nullable;

/**
 * The small value that says which pieces are the map. Joined, they are its text under gzip, whose checksum finds damage.
 *
 * @param writes the ids of the last writes, newest first. The first names the pieces; the others tell a writer that
 *     missed its answer whether it succeeded.
 */
record Head(String id, long version, int pieces, List<String> writes) {
    /** Raise this for any change that an older router would misread, and keep reading the old form. */
    static final int LAYOUT = 1;

    static final int REMEMBERED_WRITES = 32;

    /** In base64, this leaves room for the rest of a transaction under Consul's 512 KiB. */
    private static final int PIECE_SIZE = 256 * 1024;

    static List<byte[]> cut(ShardMap map) {
        ByteArrayOutputStream packed = new ByteArrayOutputStream();
        try (OutputStream out = new GZIPOutputStream(packed)) {
            out.write(MapFormat.encode(map).getBytes(UTF_8));
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
        byte[] bytes = packed.toByteArray();
        List<byte[]> pieces = new ArrayList<>();
        for (int start = 0; start < bytes.length; start += PIECE_SIZE) {
            pieces.add(Arrays.copyOfRange(bytes, start, Math.min(bytes.length, start + PIECE_SIZE)));
        }
        return pieces;
    }

    /** The head of a new write. */
    static Head after(@Nullable Head previous, ShardMap map, int pieces) {
        List<String> writes = Stream.concat(
                        Stream.of(UUID.randomUUID().toString()),
                        previous == null ? Stream.empty() : previous.writes.stream())
                .limit(REMEMBERED_WRITES)
                .toList();
        return new Head(map.id(), map.version(), pieces, writes);
    }

    static Head decode(byte[] value) {
        try {
            Doc stored = Doc.parse(new String(value, UTF_8));
            long layout = stored.require("layout").asLong();
            if (layout != LAYOUT) {
                throw new MapStoreException(
                        "the map has layout " + layout + ", but this router reads layout " + LAYOUT);
            }
            Head head = new Head(
                    stored.string("id"),
                    stored.require("version").asLong(),
                    Math.toIntExact(stored.require("pieces").asLong()),
                    stored.strings("writes"));
            if (head.pieces < 1 || head.writes.isEmpty()) {
                throw damaged("its head names no pieces");
            }
            return head;
        } catch (MapStoreException e) {
            throw e;
        } catch (RuntimeException | StackOverflowError e) {
            throw damaged("its head cannot be read");
        }
    }

    byte[] encode() {
        return Doc.of("layout", LAYOUT, "id", id, "version", version, "pieces", pieces, "writes", writes)
                .toBson()
                .toJson()
                .getBytes(UTF_8);
    }

    String write() {
        return writes.get(0);
    }

    /** The map, from its pieces by number. */
    ShardMap join(IntFunction<byte @Nullable []> stored) {
        ByteArrayOutputStream packed = new ByteArrayOutputStream();
        for (int i = 0; i < pieces; i++) {
            byte[] piece = stored.apply(i);
            if (piece == null) {
                throw damaged("piece " + i + " is missing");
            }
            packed.writeBytes(piece);
        }
        String text;
        try (InputStream in = new GZIPInputStream(new ByteArrayInputStream(packed.toByteArray()))) {
            text = new String(in.readAllBytes(), UTF_8);
        } catch (IOException e) {
            throw damaged("its pieces fail their checksum");
        }
        ShardMap map = MapFormat.decode(text);
        if (!map.id().equals(id) || map.version() != version) {
            throw damaged("its pieces belong to another head");
        }
        return map;
    }

    private static MapStoreException damaged(String reason) {
        return new MapStoreException("the map is damaged: " + reason);
    }
}
