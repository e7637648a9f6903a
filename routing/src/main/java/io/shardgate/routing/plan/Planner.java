package io.shardgate.routing.plan;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import io.shardgate.routing.plan.Target.Reason;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.KeyPattern.Field;
import io.shardgate.shardmap.ShardedCollection;
import java.util.List;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** Chooses the shards for a filter. It may name a shard that holds no match, but never leaves out one that does. */
public final class Planner {
    private Planner() {}

    /**
     * The shards that may hold a match.
     *
     * @param collation the command's own; empty if it has none
     * @param let the command's variables
     */
    public static Target target(ShardedCollection collection, Doc filter, Doc collation, Doc let) {
        boolean collated = !collection.effectiveCollation(collation).isEmpty();
        Element[] values = exactValues(collection.key(), filter, collated);
        if (values != null) {
            return exact(collection, values);
        }
        Region region = new FilterBounds(collection.key(), collated, let).of(filter);
        return Owners.of(collection, region);
    }

    /** Whether every key field has an equality, whatever the collation. Changing a key's value requires it. */
    public static boolean hasFullKey(KeyPattern key, Doc filter) {
        return exactValues(key, filter, false) != null;
    }

    /** Whether the filter has a full key that may reach a second shard, or not, as the ranges lie. */
    public static boolean hasLooseKey(KeyPattern key, Doc filter) {
        Element[] values = exactValues(key, filter, false);
        return values != null
                && IntStream.range(0, values.length)
                        .anyMatch(i -> matchesOtherKeys(key.fields().get(i), values[i]));
    }

    /** Each key field's value, before hashing; null unless the filter has an exact key. */
    static Element @Nullable [] exactValues(KeyPattern key, Doc filter, boolean collated) {
        Element[] values = new Element[key.fields().size()];
        for (int i = 0; i < values.length; i++) {
            Field field = key.fields().get(i);
            Element value = Filters.equalityOn(filter, field.path());
            if (value == null || (collated && (field.hashed() || Filters.isCollatable(value)))) {
                return null;
            }
            values[i] = value;
        }
        return values;
    }

    private static Target exact(ShardedCollection collection, Element[] values) {
        DocBuilder builder = new DocBuilder(32);
        boolean matchesOtherKeys = false;
        for (int i = 0; i < values.length; i++) {
            Field field = collection.key().fields().get(i);
            field.addKeyValue(builder, values[i]);
            matchesOtherKeys |= matchesOtherKeys(field, values[i]);
        }
        Doc key = builder.build();
        List<String> shards = matchesOtherKeys
                ? Owners.of(collection, Region.pinnedTo(values)).shards()
                : List.of(collection.ranges().ownerOf(key));
        return new Target(shards, key, Reason.EXACT_KEY);
    }

    /** Whether an equality with this value also matches one that is routed differently. */
    static boolean matchesOtherKeys(Field field, Element value) {
        return value.isNull() || (field.hashed() && Hashes.isAmbiguous(value));
    }
}
