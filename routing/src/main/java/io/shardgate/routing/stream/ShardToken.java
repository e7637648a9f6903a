package io.shardgate.routing.stream;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.ErrorCode;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.HexFormat;
import org.jspecify.annotations.Nullable;

/** A mongod's resume token: its {@code _data} as bytes, which sort in stream order, and any {@code _typeBits}. */
final class ShardToken implements Comparable<ShardToken> {
    static final byte TIMESTAMP_TAG = (byte) 0x82;

    private static final int AFTER_TIME = 9;
    private static final int ZERO = 0x29;
    private static final int TRUE = 0x6F;

    private final byte[] data;
    private final byte[] typeBits;

    ShardToken(byte[] data, byte[] typeBits) {
        if (data.length < AFTER_TIME + 5 || data[0] != TIMESTAMP_TAG) {
            throw ErrorCode.UNSUPPORTED_FORMAT.error("a shard gave a resume token of an unknown form");
        }
        this.data = data;
        this.typeBits = typeBits;
    }

    static ShardToken of(Doc token) {
        Element bits = token.get("_typeBits");
        return new ShardToken(
                HexFormat.of().parseHex(token.string("_data")), bits == null ? new byte[0] : bits.asBinary());
    }

    byte[] data() {
        return data;
    }

    byte[] typeBits() {
        return typeBits;
    }

    long time() {
        return ByteBuffer.wrap(data).getLong(1);
    }

    /** False for a high-water mark, which stands before all events at its time. */
    boolean isEvent() {
        return data[afterNumber(AFTER_TIME)] != ZERO;
    }

    boolean isInvalidate() {
        // The version, the type and the index in a transaction come first.
        return data[afterNumber(afterNumber(afterNumber(AFTER_TIME)))] == TRUE;
    }

    /** A small number is the tag 0x29 for zero, or 0x2A plus the count of the bytes that follow. */
    private int afterNumber(int at) {
        return at + 1 + Math.max(0, data[at] - 0x2A);
    }

    Doc toDoc() {
        return Doc.of(
                "_data",
                HexFormat.of().withUpperCase().formatHex(data),
                "_typeBits",
                typeBits.length == 0 ? null : typeBits);
    }

    @Override
    public int compareTo(ShardToken other) {
        return Arrays.compareUnsigned(data, other.data);
    }

    @Override
    public boolean equals(@Nullable Object other) {
        return other instanceof ShardToken that && Arrays.equals(data, that.data);
    }

    @Override
    public int hashCode() {
        return Arrays.hashCode(data);
    }
}
