package io.shardgate.bson;

import java.nio.ByteBuffer;

/** Checks the structure of bytes from outside, so that {@link Doc} can read them without checks of its own. */
public final class BsonCheck {
    /** The deepest nesting that mongod accepts in a command. */
    public static final int MAX_DEPTH = 200;

    private BsonCheck() {}

    /** The document at {@code offset}, which must end at or before {@code limit}. */
    public static Doc read(ByteBuffer buffer, int offset, int limit) {
        return read(buffer, offset, limit, MAX_DEPTH);
    }

    /** As {@link #read(ByteBuffer, int, int)}, with at most so many levels below the document's own. */
    public static Doc read(ByteBuffer buffer, int offset, int limit, int deepest) {
        try {
            document(buffer, offset, limit, 0, deepest);
        } catch (IndexOutOfBoundsException e) {
            throw BsonShapeException.malformed("a field runs past the end of the message");
        }
        return new Doc(buffer, offset);
    }

    private static int document(ByteBuffer buffer, int offset, int limit, int depth, int deepest) {
        if (depth > deepest) {
            throw BsonShapeException.malformed("nested more than " + deepest + " levels deep");
        }
        int size = buffer.getInt(offset);
        require(size >= 5 && size <= limit - offset, "a document's length is wrong");
        int last = offset + size - 1;
        require(buffer.get(last) == 0, "a document is not terminated");
        int at = offset + 4;
        while (at < last) {
            byte type = buffer.get(at);
            int value = Element.afterCString(buffer, at + 1);
            int length = Element.valueSize(buffer, type, value);
            require(length >= 0 && length <= last - value, "a field's type or length is wrong");
            at = value + length;
            switch (type) {
                case 0x02, 0x0D, 0x0E, 0x0C -> string(buffer, value, at);
                case 0x03, 0x04 -> document(buffer, value, at, depth + 1, deepest);
                case 0x05 -> require(length >= 5, "a binary value's length is negative");
                case 0x08 -> require((buffer.get(value) & 0xFE) == 0, "a boolean is neither 0 nor 1");
                case 0x0F ->
                    require(
                            document(buffer, string(buffer, value + 4, at), at, depth + 1, deepest) == at,
                            "a code value's length is wrong");
                default -> {}
            }
        }
        return last + 1;
    }

    private static int string(ByteBuffer buffer, int offset, int limit) {
        int length = buffer.getInt(offset);
        require(length >= 1 && length <= limit - offset - 4, "a string's length is wrong");
        require(buffer.get(offset + 3 + length) == 0, "a string is not terminated");
        return offset + 4 + length;
    }

    private static void require(boolean condition, String reason) {
        if (!condition) {
            throw BsonShapeException.malformed(reason);
        }
    }
}
