package io.shardgate.bson;

import java.util.Locale;

/** A document is malformed, lacks a field, or has one of the wrong type. The message never holds a value. */
public final class BsonShapeException extends RuntimeException {
    private static final long serialVersionUID = 1L;

    /** What was wrong. */
    public enum Kind {
        MALFORMED,
        MISSING,
        WRONG_TYPE
    }

    private final Kind kind;

    private BsonShapeException(Kind kind, String message) {
        super(message);
        this.kind = kind;
    }

    static BsonShapeException malformed(String reason) {
        return new BsonShapeException(Kind.MALFORMED, "invalid BSON: " + reason);
    }

    static BsonShapeException missing(String name) {
        return new BsonShapeException(Kind.MISSING, "the field '" + name + "' is required");
    }

    static BsonShapeException wrongType(Element element, String expected) {
        String found = element.type().name().toLowerCase(Locale.ROOT);
        return new BsonShapeException(
                Kind.WRONG_TYPE, "the field '" + element.name() + "' must be of type " + expected + ", not " + found);
    }

    public Kind kind() {
        return kind;
    }
}
