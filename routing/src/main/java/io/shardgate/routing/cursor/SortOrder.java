package io.shardgate.routing.cursor;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.CommandException;
import java.util.Comparator;
import java.util.Iterator;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Compares documents by the sort key that their shard attached, which has any collation built in. */
public record SortOrder(List<Boolean> descending) implements Comparator<Doc> {
    public static final String KEY_FIELD = "$sortKey";
    public static final Doc KEY_EXPRESSION = Doc.of("$meta", "sortKey");
    public static final Doc DISTANCE_EXPRESSION = Doc.of("$meta", "geoNearDistance");

    /** By one value, such as a distance. */
    public static final SortOrder ASCENDING = new SortOrder(List.of(false));

    /** Null if the sort gives no order across shards: it is empty or {@code $natural}. */
    public static @Nullable SortOrder of(Doc sort) {
        if (sort.isEmpty() || sort.has("$natural")) {
            return null;
        }
        // A score sorts highest first.
        return new SortOrder(sort.map(field -> !field.isNumber() || field.asDouble() < 0));
    }

    public static Doc keyOf(Doc document) {
        Element key = document.require(KEY_FIELD);
        return key.isArray() ? key.asArray() : Doc.of("0", key);
    }

    /** Compares two results of {@link #keyOf}. */
    @Override
    public int compare(Doc a, Doc b) {
        Iterator<Element> left = a.iterator();
        Iterator<Element> right = b.iterator();
        for (boolean down : descending) {
            if (!left.hasNext() || !right.hasNext()) {
                throw CommandException.unsupported(
                        "this sort across shards, as a shard gave no sort key", "filter by the shard key");
            }
            int order = BsonOrder.compare(left.next(), right.next());
            if (order != 0) {
                return down ? -order : order;
            }
        }
        return 0;
    }
}
