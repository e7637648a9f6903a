package io.shardgate.bson;

import static java.util.Objects.requireNonNull;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import java.util.NoSuchElementException;
import java.util.function.Function;
import org.bson.BSONException;
import org.bson.BsonDocument;
import org.bson.BsonType;
import org.bson.RawBsonDocument;
import org.bson.codecs.BsonDocumentCodec;
import org.bson.json.JsonMode;
import org.bson.json.JsonWriterSettings;
import org.jspecify.annotations.Nullable;

/**
 * A document or array, read in place. It is immutable, and lives as long as the bytes under it: {@link #copy} one that
 * must outlive a network buffer. The bytes must be well formed; see {@link BsonCheck}.
 */
public final class Doc implements Iterable<Element> {
    public static final Doc EMPTY = wrap(new byte[] {5, 0, 0, 0, 0});

    /** The largest document that MongoDB stores. */
    public static final int MAX_SIZE = 16 * 1024 * 1024;

    private static final JsonWriterSettings RELAXED =
            JsonWriterSettings.builder().outputMode(JsonMode.RELAXED).build();

    private final ByteBuffer buffer;
    private final int offset;

    /** A bit for each group of names that it is known not to have. Threads may race to set it, as with a string's hash. */
    private int absent;

    /** The document at {@code offset} of a little-endian buffer. */
    public Doc(ByteBuffer buffer, int offset) {
        this.buffer = buffer;
        this.offset = offset;
    }

    public static Doc wrap(byte[] bytes) {
        return new Doc(ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN), 0);
    }

    /** Builds a document from names and values in turn, as {@link DocBuilder#add(String, Object)} takes them. */
    public static Doc of(@Nullable Object... namesAndValues) {
        DocBuilder builder = new DocBuilder();
        for (int i = 0; i < namesAndValues.length; i += 2) {
            builder.add((String) requireNonNull(namesAndValues[i]), namesAndValues[i + 1]);
        }
        return builder.build();
    }

    /** Reads extended JSON. */
    public static Doc parse(String json) {
        return from(BsonDocument.parse(json));
    }

    public static Doc from(BsonDocument document) {
        RawBsonDocument raw = document instanceof RawBsonDocument given
                ? given
                : new RawBsonDocument(document, new BsonDocumentCodec());
        ByteBuffer bytes = raw.getByteBuffer().asNIO();
        byte[] copy = new byte[bytes.remaining()];
        bytes.get(copy);
        return wrap(copy);
    }

    public int size() {
        return buffer.getInt(offset);
    }

    public boolean isEmpty() {
        return buffer.get(offset + 4) == 0;
    }

    public @Nullable Element first() {
        return isEmpty() ? null : new Element(buffer, offset + 4);
    }

    /** The first element of that name, which is the one that MongoDB reads. */
    public @Nullable Element get(String name) {
        int at = find(name);
        return at < 0 ? null : new Element(buffer, at);
    }

    public boolean has(String name) {
        return find(name) >= 0;
    }

    /** Most lookups are for options that are absent, so the first miss notes which names there can be. */
    private int find(String name) {
        int wanted = name.length() < 2 || (name.charAt(0) | name.charAt(1)) > 127
                ? -1
                : initials(name.charAt(0), name.charAt(1));
        if ((absent & wanted) == wanted) {
            return -1;
        }
        int seen = 0;
        for (int at = offset + 4; buffer.get(at) != 0; at = Element.end(buffer, at)) {
            int own = initials(buffer.get(at + 1), buffer.get(at + 2));
            if ((own & wanted) != 0 && Element.isNamed(buffer, at, name)) {
                return at;
            }
            seen |= own;
        }
        absent = ~seen;
        return -1;
    }

    /** Negative if the field is absent or null. */
    private int findValue(String name) {
        int at = find(name);
        return at >= 0 && buffer.get(at) == BsonType.NULL.getValue() ? -1 : at;
    }

    /** The first field whose name is not among these. */
    public @Nullable Element firstOutside(List<String> names) {
        for (int at = offset + 4; buffer.get(at) != 0; at = Element.end(buffer, at)) {
            int i = 0;
            while (i < names.size() && !Element.isNamed(buffer, at, names.get(i))) {
                i++;
            }
            if (i == names.size()) {
                return new Element(buffer, at);
            }
        }
        return null;
    }

    private static int initials(int first, int second) {
        return 1 << (first * 7 + second);
    }

    public Element require(String name) {
        int at = find(name);
        if (at < 0) {
            throw BsonShapeException.missing(name);
        }
        return new Element(buffer, at);
    }

    /** The subdocument of that name; empty if the field is absent or null. */
    public Doc doc(String name) {
        int at = findValue(name);
        if (at < 0) {
            return EMPTY;
        }
        return buffer.get(at) == BsonType.DOCUMENT.getValue()
                ? new Doc(buffer, Element.afterCString(buffer, at + 1))
                : new Element(buffer, at).asDoc();
    }

    /** The documents in the array of that name; none if the field is absent. */
    public List<Doc> docs(String name) {
        Element element = get(name);
        return element == null ? List.of() : element.asArray().map(Element::asDoc);
    }

    /** The strings in the array of that name; none if the field is absent. */
    public List<String> strings(String name) {
        Element element = get(name);
        return element == null ? List.of() : element.asArray().map(Element::asString);
    }

    public String string(String name) {
        return require(name).asString();
    }

    public String string(String name, String fallback) {
        Element element = get(name);
        return element == null ? fallback : element.asString();
    }

    public long number(String name, long fallback) {
        int at = findValue(name);
        return at < 0 ? fallback : new Element(buffer, at).asLong();
    }

    /** Whether the field is present and true or a number other than zero. */
    public boolean flag(String name) {
        return flag(name, false);
    }

    public boolean flag(String name, boolean fallback) {
        int at = findValue(name);
        if (at < 0) {
            return fallback;
        }
        // Every reply's ok is read this way, several times.
        return buffer.get(at) == BsonType.DOUBLE.getValue()
                ? buffer.getDouble(Element.afterCString(buffer, at + 1)) != 0
                : new Element(buffer, at).asBoolean();
    }

    public <T> List<T> map(Function<Element, T> mapper) {
        List<T> results = new ArrayList<>();
        for (Element element : this) {
            results.add(mapper.apply(element));
        }
        return results;
    }

    public List<Element> elements() {
        return map(element -> element);
    }

    /** A copy with the field replaced where it stands, or appended; a null value removes it. */
    public Doc with(String name, @Nullable Object value) {
        DocBuilder builder = new DocBuilder(size() + 128);
        boolean placed = false;
        for (Element element : this) {
            if (!element.isNamed(name)) {
                builder.add(element);
            } else if (!placed) {
                builder.add(name, value);
                placed = true;
            }
        }
        return builder.add(name, placed ? null : value).build();
    }

    public Doc without(String... names) {
        return select(names, false);
    }

    public Doc only(String... names) {
        return select(names, true);
    }

    private Doc select(String[] names, boolean keep) {
        DocBuilder builder = new DocBuilder(keep ? 128 : size());
        for (Element element : this) {
            boolean listed = false;
            for (String name : names) {
                listed |= element.isNamed(name);
            }
            if (listed == keep) {
                builder.add(element);
            }
        }
        return builder.build();
    }

    /** This document's fields, then the other's. */
    public Doc plus(Doc other) {
        return new DocBuilder(size() + other.size()).addAll(this).addAll(other).build();
    }

    /** The same document in memory of its own. */
    public Doc copy() {
        return wrap(toBytes());
    }

    public byte[] toBytes() {
        byte[] bytes = new byte[size()];
        buffer.get(offset, bytes);
        return bytes;
    }

    public RawBsonDocument toBson() {
        return new RawBsonDocument(toBytes());
    }

    /** The buffer that holds the document at {@link #offset}. Read it by index only: it is shared. */
    public ByteBuffer buffer() {
        return buffer;
    }

    public int offset() {
        return offset;
    }

    @Override
    public Iterator<Element> iterator() {
        return new Iterator<>() {
            private int at = offset + 4;

            @Override
            public boolean hasNext() {
                return buffer.get(at) != 0;
            }

            @Override
            public Element next() {
                if (!hasNext()) {
                    throw new NoSuchElementException();
                }
                Element element = new Element(buffer, at);
                at = element.end();
                return element;
            }
        };
    }

    /** Byte for byte. {@link BsonOrder} has MongoDB's looser equality. */
    @Override
    public boolean equals(@Nullable Object other) {
        return other instanceof Doc that && bytes().equals(that.bytes());
    }

    @Override
    public int hashCode() {
        return bytes().hashCode();
    }

    private ByteBuffer bytes() {
        return buffer.slice(offset, size());
    }

    @Override
    public String toString() {
        try {
            return toBson().toJson(RELAXED);
        } catch (BSONException e) {
            // The library is stricter than mongod, for one about the inner length of binary subtype 2.
            return "<" + size() + " bytes of BSON>";
        }
    }
}
