package io.shardgate.bson;

import org.bson.BsonType;

/**
 * Sums a value up in a long that keeps {@link BsonOrder}: a lower abbreviation means a lower value, and equal ones say
 * nothing. Searching an array of these touches far less memory than searching the values.
 */
public final class Abbreviation {
    /** The top byte is the type's rank. */
    private static final int PAYLOAD_BITS = 56;

    private Abbreviation() {}

    public static long of(Element value) {
        BsonType type = value.type();
        int at = value.valueOffset();
        long unsigned = switch (type) {
            case INT32, INT64, DOUBLE, DECIMAL128 -> ofNumber(value.asDouble());
            case STRING, SYMBOL -> leadingBytes(value, at + 4, value.end() - 1);
            case OBJECT_ID -> leadingBytes(value, at, value.end());
            // Length and subtype come first. Only a UUID's length, which is the usual one, is worth the bits.
            case BINARY -> {
                int length = value.buffer().getInt(at);
                yield length == 16 ? leadingBytes(value, at + 4, value.end()) : length < 16 ? 0 : -1;
            }
            case DATE_TIME -> ofNumber((double) value.buffer().getLong(at));
            default -> 0;
        };
        return (long) BsonOrder.rank(type) << PAYLOAD_BITS | unsigned >>> (Long.SIZE - PAYLOAD_BITS);
    }

    /** NaN is the lowest number, and the two zeros are equal. */
    private static long ofNumber(double number) {
        long bits = Double.doubleToLongBits(number + 0.0);
        return Double.isNaN(number) ? 0 : bits < 0 ? ~bits : bits | Long.MIN_VALUE;
    }

    private static long leadingBytes(Element value, int from, int to) {
        long bytes = 0;
        for (int at = from; at < from + Long.BYTES; at++) {
            bytes = bytes << 8 | (at < to ? value.buffer().get(at) & 0xFF : 0);
        }
        return bytes;
    }
}
