package io.shardgate.shardmap;

/** A collection's full name. */
public record Namespace(String database, String collection) {
    /** Splits at the first dot; throws IllegalArgumentException if a part is missing. */
    public static Namespace parse(String fullName) {
        int dot = fullName.indexOf('.');
        if (dot < 1 || dot == fullName.length() - 1) {
            throw new IllegalArgumentException("'" + fullName + "' is not of the form database.collection");
        }
        return new Namespace(fullName.substring(0, dot), fullName.substring(dot + 1));
    }

    @Override
    public String toString() {
        return database + "." + collection;
    }
}
