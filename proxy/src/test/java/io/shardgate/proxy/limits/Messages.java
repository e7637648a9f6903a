package io.shardgate.proxy.limits;

import static io.shardgate.proxy.WireClient.concat;
import static io.shardgate.proxy.WireClient.int32;

import io.netty.buffer.ByteBuf;
import io.netty.buffer.ByteBufUtil;
import io.netty.buffer.Unpooled;
import io.shardgate.bson.Doc;
import io.shardgate.proxy.wire.Compression;
import io.shardgate.proxy.wire.Compressor;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;

/** Messages that no driver would send. */
final class Messages {
    private Messages() {}

    static byte[] of(int flags, Doc body) {
        return concat(header(21 + body.size(), flags), new byte[] {0}, body.toBytes());
    }

    static byte[] header(int length, int flags) {
        return concat(int32(length), int32(1), int32(0), int32(2013), int32(flags));
    }

    static Doc ping(Object padding) {
        return Doc.of("ping", 1, "$db", "admin", "comment", padding);
    }

    /** A ping of exactly that many bytes. */
    static byte[] ping(int length, int flags) {
        return of(flags, ping(new byte[length - 21 - ping(new byte[0]).size()]));
    }

    /** A ping with so many levels of documents below its own. */
    static byte[] nested(int levels) {
        ByteBuffer bytes = ByteBuffer.allocate(8 * levels - 3).order(ByteOrder.LITTLE_ENDIAN);
        for (int level = levels; level > 1; level--) {
            bytes.putInt(8 * level - 3).put(new byte[] {3, 'a', 0});
        }
        return of(0, ping(Doc.wrap(bytes.putInt(5).array())));
    }

    static byte[] compressed(Compressor compressor, byte[] message) {
        ByteBuf packed = Compression.compress(compressor, Unpooled.wrappedBuffer(message));
        try {
            return ByteBufUtil.getBytes(packed);
        } finally {
            packed.release();
        }
    }

    static byte[] patched(byte[] message, int offset, int value) {
        return ByteBuffer.wrap(message.clone())
                .order(ByteOrder.LITTLE_ENDIAN)
                .putInt(offset, value)
                .array();
    }
}
