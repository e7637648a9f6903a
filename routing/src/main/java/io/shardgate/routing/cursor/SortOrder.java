package io.shardgate.routing.cursor;

import static java.util.Objects.requireNonNullElse;

import io.shardgate.bson.Abbreviation;
import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.CommandException;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Compares documents by the sort key that their shard attached, which has any collation built in.
 *
 * @param fields if there are any, the key is read from these fields instead, which spares mongod rebuilding each document
 */
public record SortOrder(List<Boolean> descending, List<String> fields) implements Comparator<List<Element>> {
    public static final String KEY_FIELD = "$sortKey";
    public static final Doc KEY_EXPRESSION = Doc.of("$meta", "sortKey");
    public static final Doc DISTANCE_EXPRESSION = Doc.of("$meta", "geoNearDistance");

    /** By one value, such as a distance. */
    public static final SortOrder ASCENDING = new SortOrder(List.of(false), List.of());

    /** Null if the sort gives no order across shards: it is empty or {@code $natural}. */
    public static @Nullable SortOrder of(Doc sort) {
        if (sort.isEmpty() || sort.has("$natural")) {
            return null;
        }
        // A score sorts highest first.
        return new SortOrder(sort.map(field -> !field.isNumber() || field.asDouble() < 0), List.of());
    }

    /** For whole documents and no collation. Null unless the sort is by top-level fields alone. */
    public static @Nullable SortOrder ofPlain(Doc sort) {
        SortOrder order = of(sort);
        boolean plain = sort.elements().stream()
                .allMatch(field ->
                        field.isNumber() && !field.isOperator() && !field.name().contains("."));
        return order != null && plain ? new SortOrder(order.descending, sort.map(Element::name)) : null;
    }

    public List<Element> keyOf(Doc document) {
        if (fields.isEmpty()) {
            Element key = document.require(KEY_FIELD);
            return key.isArray() ? key.asArray().elements() : List.of(key);
        }
        List<Element> key = new ArrayList<>(fields.size());
        for (int i = 0; i < fields.size(); i++) {
            key.add(sortValue(document.get(fields.get(i)), descending.get(i)));
        }
        return key;
    }

    /** A long that is lower only for a document that sorts earlier. Equal ones say nothing. */
    long abbreviate(Doc document) {
        List<Element> key = keyOf(document);
        if (key.size() < descending.size()) {
            throw noKey();
        }
        long abbreviation = Abbreviation.of(key.get(0));
        return descending.get(0) ? ~abbreviation : abbreviation;
    }

    private static CommandException noKey() {
        return CommandException.unsupported(
                "this sort across shards, as a shard gave no sort key", "filter by the shard key");
    }

    /** An array sorts by whichever item comes first, and an empty one below null. */
    private static Element sortValue(@Nullable Element value, boolean down) {
        if (value == null || !value.isArray()) {
            return requireNonNullElse(value, Element.NULL);
        }
        Stream<Element> items = value.asArray().elements().stream();
        return (down ? items.max(BsonOrder::compare) : items.min(BsonOrder::compare)).orElse(Element.UNDEFINED);
    }

    /** Compares two results of {@link #keyOf}. */
    @Override
    public int compare(List<Element> a, List<Element> b) {
        for (int i = 0; i < descending.size(); i++) {
            if (i == a.size() || i == b.size()) {
                throw noKey();
            }
            int order = BsonOrder.compare(a.get(i), b.get(i));
            if (order != 0) {
                return descending.get(i) ? -order : order;
            }
        }
        return 0;
    }
}
