package io.shardgate.shardmap;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import java.util.ArrayList;
import java.util.List;
import org.bson.BsonType;
import org.jspecify.annotations.Nullable;

/**
 * A shard key's fields. A <em>key</em> is a document with one value per field, named by its dotted path, in which a
 * hashed field holds the hash. Keys compare with {@link BsonOrder#compareKeys}.
 */
public record KeyPattern(List<Field> fields) {
    /** One field; {@code parts} is its path split at the dots. */
    public record Field(String path, List<String> parts, boolean hashed) {
        /** The value in a document: null if it is missing, and the array itself if one lies on the path. */
        public Element valueIn(Doc document) {
            Element value = document.get(parts.get(0));
            for (int i = 1; i < parts.size() && value != null && !value.isArray(); i++) {
                value = value.children().get(parts.get(i));
            }
            return value == null ? Element.NULL : value;
        }

        /** Adds what a key holds for this value. */
        public void addKeyValue(DocBuilder key, Element value) {
            key.add(path, hashed ? (Object) KeyHash.of(value) : value);
        }

        /** Whether the field is {@code _id} or lies inside it, and so can never change. */
        public boolean isInId() {
            return parts.get(0).equals("_id");
        }
    }

    public KeyPattern {
        fields = List.copyOf(fields);
    }

    /** Reads a pattern such as {@code {region: 1, user: "hashed"}}; throws IllegalArgumentException on a bad one. */
    public static KeyPattern parse(Doc pattern) {
        List<Field> fields = new ArrayList<>();
        for (Element element : pattern) {
            String path = element.name();
            List<String> parts = List.of(path.split("\\.", -1));
            boolean hashed = element.isString() && element.asString().equals("hashed");
            check(hashed || (element.isNumber() && element.asDouble() == 1), path, "must be 1 or \"hashed\"");
            check(
                    parts.stream().noneMatch(part -> part.isEmpty() || part.startsWith("$")),
                    path,
                    "has a part that is empty or begins with $");
            check(fields.stream().noneMatch(field -> field.path().equals(path)), path, "is named twice");
            check(!hashed || fields.stream().noneMatch(Field::hashed), path, "is a second hashed field");
            fields.add(new Field(path, parts, hashed));
        }
        if (fields.isEmpty()) {
            throw new IllegalArgumentException("a shard key needs at least one field");
        }
        return new KeyPattern(fields);
    }

    private static void check(boolean condition, String path, String problem) {
        if (!condition) {
            throw new IllegalArgumentException("the shard key field '" + path + "' " + problem);
        }
    }

    /** The document's key, or null if it has none because an array lies on a field's path. */
    public @Nullable Doc keyOf(Doc document) {
        DocBuilder key = new DocBuilder(48);
        for (Field field : fields) {
            Element value = field.valueIn(document);
            if (value.isArray()) {
                return null;
            }
            field.addKeyValue(key, value);
        }
        return key.build();
    }

    /** The lowest key. */
    public Doc min() {
        return filled(Element.MIN_KEY);
    }

    /** The highest key. Unlike other upper bounds it belongs to the range that it ends. */
    public Doc max() {
        return filled(Element.MAX_KEY);
    }

    private Doc filled(Element value) {
        DocBuilder key = new DocBuilder();
        fields.forEach(field -> key.add(field.path(), value));
        return key.build();
    }

    /** Throws IllegalArgumentException unless the document can be a range's bound. */
    public void checkBound(Doc bound) {
        List<Element> values = bound.elements();
        if (!bound.map(Element::name).equals(fields.stream().map(Field::path).toList())) {
            throw new IllegalArgumentException("a bound must have exactly the fields of the shard key " + this);
        }
        for (int i = 0; i < values.size(); i++) {
            BsonType type = values.get(i).type();
            Field field = fields.get(i);
            check(type != BsonType.ARRAY, field.path(), "cannot be bounded by an array");
            check(
                    !field.hashed() || type == BsonType.INT64 || type == BsonType.MIN_KEY || type == BsonType.MAX_KEY,
                    field.path(),
                    "is hashed, so its bound must be a 64-bit integer");
        }
    }

    public boolean isHashed() {
        return fields.stream().anyMatch(Field::hashed);
    }

    /** Whether every field is {@code _id} or lies inside it. */
    public boolean isInId() {
        return fields.stream().allMatch(Field::isInId);
    }

    /** Projects a document down to its id and what its key is made of. */
    public Doc projection() {
        DocBuilder roots = new DocBuilder().add("_id", 1);
        fields.stream()
                .filter(field -> !field.isInId())
                .map(field -> field.parts().get(0))
                .distinct()
                .forEach(root -> roots.add(root, 1));
        return roots.build();
    }

    public boolean isIdAlone() {
        return fields.size() == 1 && fields.get(0).path().equals("_id");
    }

    public Doc toDoc() {
        DocBuilder pattern = new DocBuilder();
        fields.forEach(field -> pattern.add(field.path(), field.hashed() ? "hashed" : (Object) 1));
        return pattern.build();
    }

    @Override
    public String toString() {
        return toDoc().toString();
    }
}
