package io.shardgate.bson;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.time.Instant;
import java.util.Collection;
import java.util.UUID;
import java.util.function.Consumer;
import org.bson.BsonDocument;
import org.bson.BsonTimestamp;
import org.bson.BsonType;
import org.bson.BsonValue;
import org.bson.types.ObjectId;
import org.jspecify.annotations.Nullable;

/** Writes one document. Values read from other documents are copied as bytes. */
public final class DocBuilder {
    private ByteBuffer out;

    public DocBuilder() {
        this(128);
    }

    public DocBuilder(int expectedSize) {
        out = ByteBuffer.allocate(Math.max(expectedSize, 8)).order(ByteOrder.LITTLE_ENDIAN);
        out.putInt(0);
    }

    public DocBuilder add(Element element) {
        return copy(element.buffer(), element.start(), element.end() - element.start());
    }

    public DocBuilder addAll(Doc document) {
        return copy(document.buffer(), document.offset() + 4, document.size() - 5);
    }

    /**
     * Appends a field, or nothing if the value is null; BSON's null is {@link Element#NULL}. Takes elements, documents,
     * collections, strings, booleans, ints, longs, doubles, instants, byte arrays, UUIDs, object ids and the library's
     * values.
     */
    public DocBuilder add(String name, @Nullable Object value) {
        if (value instanceof Element element) {
            begin(element.type(), name, 0);
            copy(element.buffer(), element.valueOffset(), element.end() - element.valueOffset());
        } else if (value instanceof Doc document) {
            begin(BsonType.DOCUMENT, name, 0);
            copy(document.buffer(), document.offset(), document.size());
        } else if (value instanceof String text) {
            byte[] bytes = text.getBytes(UTF_8);
            begin(BsonType.STRING, name, bytes.length + 5)
                    .putInt(bytes.length + 1)
                    .put(bytes)
                    .put((byte) 0);
        } else if (value instanceof Integer number) {
            begin(BsonType.INT32, name, 4).putInt(number);
        } else if (value instanceof Long number) {
            begin(BsonType.INT64, name, 8).putLong(number);
        } else if (value instanceof Double number) {
            begin(BsonType.DOUBLE, name, 8).putDouble(number);
        } else if (value instanceof Boolean flag) {
            begin(BsonType.BOOLEAN, name, 1).put((byte) (flag ? 1 : 0));
        } else if (value != null) {
            addRarer(name, value);
        }
        return this;
    }

    private void addRarer(String name, Object value) {
        if (value instanceof BsonTimestamp time) {
            begin(BsonType.TIMESTAMP, name, 8).putLong(time.getValue());
        } else if (value instanceof BsonValue other) {
            add(name, Doc.from(new BsonDocument("", other)).require(""));
        } else if (value instanceof Collection<?> items) {
            addArray(name, items);
        } else if (value instanceof Instant instant) {
            begin(BsonType.DATE_TIME, name, 8).putLong(instant.toEpochMilli());
        } else if (value instanceof ObjectId id) {
            begin(BsonType.OBJECT_ID, name, 12).put(id.toByteArray());
        } else if (value instanceof byte[] bytes) {
            begin(BsonType.BINARY, name, bytes.length + 5)
                    .putInt(bytes.length)
                    .put((byte) 0)
                    .put(bytes);
        } else if (value instanceof UUID id) {
            begin(BsonType.BINARY, name, 21)
                    .putInt(16)
                    .put((byte) 4)
                    .putLong(Long.reverseBytes(id.getMostSignificantBits()))
                    .putLong(Long.reverseBytes(id.getLeastSignificantBits()));
        } else {
            throw new IllegalArgumentException("no BSON form for " + value.getClass());
        }
    }

    private void addArray(String name, Collection<?> items) {
        int start = begin(BsonType.ARRAY, name, 4).position();
        out.putInt(0);
        int index = 0;
        for (Object item : items) {
            add(Integer.toString(index++), requireNonNull(item));
        }
        close(start);
    }

    /** Appends a subdocument that {@code fields} writes with this same builder, which spares a large one a copy. */
    public DocBuilder nest(String name, Consumer<DocBuilder> fields) {
        return nest(BsonType.DOCUMENT, name, fields);
    }

    /** As {@link #nest}, for an array. The items' names must be their places. */
    public DocBuilder nestArray(String name, Consumer<DocBuilder> items) {
        return nest(BsonType.ARRAY, name, items);
    }

    private DocBuilder nest(BsonType type, String name, Consumer<DocBuilder> fields) {
        int start = begin(type, name, 4).position();
        out.putInt(0);
        fields.accept(this);
        close(start);
        return this;
    }

    /** Appends a document as an array's item, without one of its own fields if one is given. */
    public DocBuilder addItem(int index, Doc document, @Nullable Element leftOut) {
        int digits = 1;
        for (int rest = index / 10; rest > 0; rest /= 10) {
            digits++;
        }
        int name = reserve(digits + 2).put((byte) BsonType.DOCUMENT.getValue()).position();
        for (int at = name + digits - 1, rest = index; at >= name; at--, rest /= 10) {
            out.put(at, (byte) ('0' + rest % 10));
        }
        int start = out.position(name + digits).put((byte) 0).position();
        if (leftOut == null) {
            return copy(document.buffer(), document.offset(), document.size());
        }
        copy(document.buffer(), document.offset(), leftOut.start() - document.offset());
        copy(document.buffer(), leftOut.end(), document.offset() + document.size() - leftOut.end());
        out.putInt(start, out.position() - start);
        return this;
    }

    public Doc build() {
        close(0);
        return new Doc(out, 0);
    }

    private void close(int start) {
        reserve(1).put((byte) 0);
        out.putInt(start, out.position() - start);
    }

    private ByteBuffer begin(BsonType type, String name, int valueSize) {
        if (name.indexOf(0) >= 0) {
            throw BsonShapeException.malformed("a field name holds a NUL");
        }
        byte[] bytes = name.getBytes(UTF_8);
        return reserve(bytes.length + 2 + valueSize)
                .put((byte) type.getValue())
                .put(bytes)
                .put((byte) 0);
    }

    private DocBuilder copy(ByteBuffer source, int from, int length) {
        int at = reserve(length).position();
        out.put(at, source, from, length).position(at + length);
        return this;
    }

    private ByteBuffer reserve(int bytes) {
        if (out.remaining() < bytes) {
            // The slack keeps a few small fields after a large one from doubling the buffer.
            int capacity = Math.max(out.capacity() * 2, out.position() + bytes + 256);
            out = ByteBuffer.allocate(capacity).order(ByteOrder.LITTLE_ENDIAN).put(out.flip());
        }
        return out;
    }
}
