package io.shardgate.bson;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import java.math.RoundingMode;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.Locale;
import org.bson.BsonType;
import org.bson.BsonValue;
import org.bson.types.Decimal128;

/** One field of a {@link Doc}, read in place. Accessors throw {@link BsonShapeException} on another type. */
public final class Element {
    public static final Element NULL = bare(BsonType.NULL);
    public static final Element UNDEFINED = bare(BsonType.UNDEFINED);
    public static final Element MIN_KEY = bare(BsonType.MIN_KEY);
    public static final Element MAX_KEY = bare(BsonType.MAX_KEY);

    private final ByteBuffer buffer;
    private final int start;
    private final int value;

    Element(ByteBuffer buffer, int start) {
        this.buffer = buffer;
        this.start = start;
        this.value = afterCString(buffer, start + 1);
    }

    /** A value with an empty name, from anything that {@link DocBuilder#add(String, Object)} takes. */
    public static Element of(Object value) {
        return new DocBuilder(32).add("", value).build().require("");
    }

    private static Element bare(BsonType type) {
        return Doc.wrap(new byte[] {7, 0, 0, 0, (byte) type.getValue(), 0, 0}).require("");
    }

    public BsonType type() {
        return BsonType.findByValue(buffer.get(start));
    }

    public String name() {
        return text(start + 1, value - start - 2);
    }

    /** As {@link #name}, but one of the usual names is not decoded anew. */
    public String name(List<String> usual) {
        for (int i = 0; i < usual.size(); i++) {
            if (isNamed(usual.get(i))) {
                return usual.get(i);
            }
        }
        return name();
    }

    public boolean isNamed(String name) {
        return isNamed(buffer, start, name);
    }

    /** Whether the name begins with a dollar sign. */
    public boolean isOperator() {
        return buffer.get(start + 1) == '$';
    }

    public boolean isNull() {
        return type() == BsonType.NULL;
    }

    public boolean isDoc() {
        return type() == BsonType.DOCUMENT;
    }

    public boolean isArray() {
        return type() == BsonType.ARRAY;
    }

    public boolean isString() {
        return type() == BsonType.STRING;
    }

    public boolean isNumber() {
        return switch (type()) {
            case INT32, INT64, DOUBLE, DECIMAL128 -> true;
            default -> false;
        };
    }

    public Doc asDoc() {
        return new Doc(buffer, valueOf(BsonType.DOCUMENT));
    }

    public Doc asArray() {
        return new Doc(buffer, valueOf(BsonType.ARRAY));
    }

    /** The fields of a document or the items of an array; none for any other value. */
    public Doc children() {
        return isDoc() || isArray() ? new Doc(buffer, value) : Doc.EMPTY;
    }

    public String asString() {
        return text(valueOf(BsonType.STRING) + 4, buffer.getInt(value) - 1);
    }

    /** Whether it is that string, which must be ASCII to be found equal. */
    public boolean isAscii(String text) {
        if (!isString() || buffer.getInt(value) != text.length() + 1) {
            return false;
        }
        for (int i = 0; i < text.length(); i++) {
            if (buffer.get(value + 4 + i) != text.charAt(i)) {
                return false;
            }
        }
        return true;
    }

    /** Any number, truncated toward zero. */
    public long asLong() {
        return switch (type()) {
            case INT32 -> buffer.getInt(value);
            case INT64 -> buffer.getLong(value);
            case DECIMAL128 -> Numbers.toLong(this, RoundingMode.DOWN);
            default -> (long) asDouble();
        };
    }

    public double asDouble() {
        return switch (type()) {
            case INT32, INT64 -> (double) asLong();
            case DOUBLE -> buffer.getDouble(value);
            case DECIMAL128 -> asDecimal().doubleValue();
            default -> throw BsonShapeException.wrongType(this, "number");
        };
    }

    public Decimal128 asDecimal() {
        int at = valueOf(BsonType.DECIMAL128);
        return Decimal128.fromIEEE754BIDEncoding(buffer.getLong(at + 8), buffer.getLong(at));
    }

    /** A boolean, or a number taken as one. */
    public boolean asBoolean() {
        if (type() == BsonType.DECIMAL128) {
            return Numbers.magnitude(this) != 0 || Numbers.exact(this).signum() != 0;
        }
        return isNumber() ? asDouble() != 0 : buffer.get(valueOf(BsonType.BOOLEAN)) != 0;
    }

    /** Seconds in the high half, increment in the low; compare as unsigned. */
    public long asTimestamp() {
        return buffer.getLong(valueOf(BsonType.TIMESTAMP));
    }

    public byte[] asBinary() {
        byte[] bytes = new byte[buffer.getInt(valueOf(BsonType.BINARY))];
        buffer.get(value + 5, bytes);
        return bytes;
    }

    /** The library's form of the value. */
    public BsonValue toBson() {
        return requireNonNull(Doc.of("", this).toBson().get(""));
    }

    /** Whether type and value are the same byte for byte, whatever the names. */
    public boolean isIdentical(Element other) {
        return type() == other.type() && valueBytes().equals(other.valueBytes());
    }

    /** The same element in memory of its own. */
    public Element copy() {
        return requireNonNull(
                new DocBuilder(end() - start + 5).add(this).build().first());
    }

    /** Where the element begins in its document's buffer. */
    public int start() {
        return start;
    }

    /** Where the value begins in its document's buffer, for patching one of a fixed size in place. */
    public int valueOffset() {
        return value;
    }

    public int end() {
        return value + valueSize(buffer, buffer.get(start), value);
    }

    /** The encoded name with its NUL, as a view. */
    public ByteBuffer nameBytes() {
        return buffer.slice(start + 1, value - start - 1);
    }

    /** The encoded value, as a view. */
    public ByteBuffer valueBytes() {
        return buffer.slice(value, end() - value);
    }

    ByteBuffer buffer() {
        return buffer;
    }

    private int valueOf(BsonType expected) {
        if (type() != expected) {
            throw BsonShapeException.wrongType(this, expected.name().toLowerCase(Locale.ROOT));
        }
        return value;
    }

    private String text(int at, int length) {
        byte[] bytes = new byte[length];
        buffer.get(at, bytes);
        return new String(bytes, UTF_8);
    }

    static boolean isNamed(ByteBuffer buffer, int start, String name) {
        for (int i = 0; i < name.length(); i++) {
            char expected = name.charAt(i);
            if (expected > 127) {
                return new Element(buffer, start).name().equals(name);
            }
            if (expected == 0 || buffer.get(start + 1 + i) != expected) {
                return false;
            }
        }
        return buffer.get(start + 1 + name.length()) == 0;
    }

    static int end(ByteBuffer buffer, int start) {
        int value = afterCString(buffer, start + 1);
        return value + valueSize(buffer, buffer.get(start), value);
    }

    static int afterCString(ByteBuffer buffer, int from) {
        int at = from;
        while (buffer.get(at) != 0) {
            at++;
        }
        return at + 1;
    }

    /** Negative for a type that BSON does not have. */
    static int valueSize(ByteBuffer buffer, byte type, int at) {
        return switch (type) {
            case 0x06, 0x0A, 0x7F, -1 -> 0;
            case 0x08 -> 1;
            case 0x10 -> 4;
            case 0x01, 0x09, 0x11, 0x12 -> 8;
            case 0x07 -> 12;
            case 0x13 -> 16;
            case 0x02, 0x0D, 0x0E -> 4 + buffer.getInt(at);
            case 0x03, 0x04, 0x0F -> buffer.getInt(at);
            case 0x05 -> 5 + buffer.getInt(at);
            case 0x0B -> afterCString(buffer, afterCString(buffer, at)) - at;
            case 0x0C -> 16 + buffer.getInt(at);
            default -> -1;
        };
    }

    @Override
    public String toString() {
        return Doc.of(name(), this).toString();
    }
}
