package io.shardgate.routing.stream;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.shard.ClusterClock;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.HexFormat;
import org.bson.BsonTimestamp;
import org.jspecify.annotations.Nullable;

/**
 * A shard's resume token: its {@code _data} as bytes, and any {@code _typeBits}. Both layouts begin with a tag and the
 * cluster time. After that mongod's has a version, a type, an index in the transaction and an invalidate flag;
 * DocumentDB's has one byte for a bare time, or nine opaque ones for an event.
 */
public final class ShardToken implements Comparable<ShardToken> {
    static final byte TIMESTAMP_TAG = (byte) 0x82;

    private static final byte DOCUMENTDB_TAG = 0x01;
    private static final int AFTER_TIME = 9;
    private static final int ZERO = 0x29;
    private static final int TRUE = 0x6F;
    private static final int VERSION_1 = 0x02;

    private final byte[] data;
    private final byte[] typeBits;

    ShardToken(byte[] data, byte[] typeBits) {
        if (!hasKnownForm(data)) {
            throw ErrorCode.UNSUPPORTED_FORMAT.error("a shard gave a resume token of an unknown form");
        }
        this.data = data;
        this.typeBits = typeBits;
    }

    /** Whether all the parts that are read here are there. */
    static boolean hasKnownForm(byte[] data) {
        if (data.length <= AFTER_TIME || data[0] != TIMESTAMP_TAG) {
            return data.length > AFTER_TIME && data[0] == DOCUMENTDB_TAG;
        }
        int flag = AFTER_TIME;
        for (int number = 0; number < 3 && flag < data.length; number++) {
            flag = afterNumber(data, flag);
        }
        return flag < data.length && data.length >= AFTER_TIME + 5;
    }

    public static ShardToken of(Doc token) {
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

    public long time() {
        return ByteBuffer.wrap(data).getLong(1);
    }

    /** False for a high-water mark, which stands before all events at its time. */
    boolean isEvent() {
        return isMongod() ? data[afterNumber(AFTER_TIME)] != ZERO : data.length > AFTER_TIME + 1;
    }

    boolean isInvalidate() {
        return isMongod() && data[afterNumber(afterNumber(afterNumber(AFTER_TIME)))] == TRUE;
    }

    /** Whether it is an event's, and the tokens of a stream opened at its time tell which events come after it. */
    boolean canBeSkippedTo() {
        return isMongod() && isEvent() && !isInvalidate();
    }

    /** Whether it is of one part of a split event, and so has a number between the event's identifier and its end. */
    boolean isFragment() {
        return isMongod() && isEvent() && version() > VERSION_1 && data[data.length - 2] != 0;
    }

    /**
     * Whether it comes after the whole of that event. The event may be split differently when it is read again, and a
     * pipeline that splits has tokens of another version, so then only the time and the index in the transaction count.
     */
    boolean isAfterEventOf(ShardToken event) {
        if (time() != event.time()) {
            return ClusterClock.isBefore(event.time(), time());
        }
        if (version() == event.version() && !isFragment() && !event.isFragment()) {
            return compareTo(event) > 0;
        }
        return Arrays.compareUnsigned(typeToFlag(), event.typeToFlag()) > 0;
    }

    private int version() {
        return data[afterNumber(AFTER_TIME) - 1];
    }

    private byte[] typeToFlag() {
        int type = afterNumber(AFTER_TIME);
        return Arrays.copyOfRange(data, type, afterNumber(afterNumber(type)) + 1);
    }

    /** The options that open a stream just after this token. */
    Doc toStart() {
        return Doc.of(isMongod() ? "startAfter" : "resumeAfter", toDoc());
    }

    /** The options that go on past the invalidate that this token is of. */
    Doc toStartPastInvalidate() {
        return isMongod() ? toStart() : Doc.of("startAtOperationTime", new BsonTimestamp(time() + 1));
    }

    Doc toDoc() {
        HexFormat hex = isMongod() ? HexFormat.of().withUpperCase() : HexFormat.of();
        return Doc.of("_data", hex.formatHex(data), "_typeBits", typeBits.length == 0 ? null : typeBits);
    }

    private boolean isMongod() {
        return data[0] == TIMESTAMP_TAG;
    }

    private int afterNumber(int at) {
        return afterNumber(data, at);
    }

    /** A small number is the tag 0x29 for zero, or 0x2A plus the count of the bytes that follow. */
    private static int afterNumber(byte[] data, int at) {
        return at + 1 + Math.max(0, data[at] - 0x2A);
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
