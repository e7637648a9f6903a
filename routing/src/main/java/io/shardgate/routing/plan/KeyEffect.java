package io.shardgate.routing.plan;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.KeyPattern.Field;
import io.shardgate.shardmap.ShardedCollection;
import java.util.Arrays;
import java.util.Set;
import java.util.function.Predicate;
import java.util.function.Supplier;
import org.bson.BsonTimestamp;
import org.bson.BsonType;
import org.jspecify.annotations.Nullable;

/**
 * Proves that an update cannot give a document another key, so that it can be forwarded as it is. False means only that
 * there is no proof. A value may still change its type to an equal one, such as a stored 1.0 that is set to the 1 that
 * the filter names.
 */
public final class KeyEffect {
    /** The operators that write the paths they list and nothing else. */
    private static final Set<String> PATH_OPERATORS = Set.of(
            "$inc", "$mul", "$min", "$max", "$bit", "$currentDate", "$push", "$addToSet", "$pop", "$pull", "$pullAll");

    /** mongod puts the current time in place of this value in some writes. */
    private static final Element EMPTY_TIMESTAMP = Element.of(new BsonTimestamp(0));

    private final Field field;
    private final boolean upsert;

    /** The value that the field is known to have, if any. Most updates never ask. */
    private final Supplier<@Nullable Element> pin;

    private KeyEffect(Field field, boolean upsert, Supplier<@Nullable Element> pin) {
        this.field = field;
        this.upsert = upsert;
        this.pin = pin;
    }

    /**
     * Whether every matched document keeps its key, and one that is upserted gets the filter's exact key.
     *
     * @param collation the statement's own; empty if it has none
     * @param update operators, a replacement or a pipeline
     */
    public static boolean leavesKeyAlone(
            ShardedCollection collection, Doc filter, Doc collation, Element update, boolean upsert) {
        boolean collated = !collection.effectiveCollation(collation).isEmpty();
        if (upsert && !canSeed(Planner.exactValues(collection.key(), filter, collated))) {
            return false;
        }
        for (Field field : collection.key().fields()) {
            boolean keepsId = field.isInId()
                    && (!upsert || inheritsId(filter, update))
                    && !(field.hashed() && mayRehash(field, Filters.equalityOn(filter, field.path()), update));
            if (!keepsId
                    && !new KeyEffect(field, upsert, () -> pin(collection, filter, collated, field)).survives(update)) {
                return false;
            }
        }
        return true;
    }

    /** Whether this stored document keeps its key. */
    public static boolean leavesKeyAlone(KeyPattern key, Doc current, Element update) {
        for (Field field : key.fields()) {
            Element value = field.valueIn(current);
            boolean keepsId = field.isInId() && !(field.hashed() && mayRehash(field, value, update));
            if (!keepsId && !new KeyEffect(field, false, () -> value).survives(update)) {
                return false;
            }
        }
        return true;
    }

    /** mongod lets a replacement or pipeline swap an {@code _id} for an equal one, and a few of those hash apart. */
    private static boolean mayRehash(Field field, @Nullable Element known, Element update) {
        if (isReplacement(update)) {
            return Hashes.isAmbiguous(field.valueIn(update.children()));
        }
        return update.isArray() && known != null && Hashes.isAmbiguous(known);
    }

    private static boolean canSeed(Element @Nullable [] exactValues) {
        return exactValues != null && Arrays.stream(exactValues).noneMatch(EMPTY_TIMESTAMP::isIdentical);
    }

    /** An upserted replacement takes nothing from the filter but a whole {@code _id}, and only if it has none. */
    private static boolean inheritsId(Doc filter, Element update) {
        return isReplacement(update) && !update.children().has("_id") && Filters.equalityOn(filter, "_id") != null;
    }

    /** The filter's value for a field, unless writing it over a match could leave that document on the wrong shard. */
    private static @Nullable Element pin(ShardedCollection collection, Doc filter, boolean collated, Field field) {
        Element value = pinned(filter, collated, field);
        if (value == null || !Planner.matchesOtherKeys(field, value) || sortsWithUndefined(collection, field)) {
            return value;
        }
        Element[] values = collection.key().fields().stream()
                .map(each -> pinned(filter, collated, each))
                .toArray(Element[]::new);
        return Owners.of(collection, Region.pinnedTo(values)).shards().size() == 1 ? value : null;
    }

    private static @Nullable Element pinned(Doc filter, boolean collated, Field field) {
        Element value = Filters.equalityOn(filter, field.path());
        return value != null && collated && Filters.isCollatable(value) ? null : value;
    }

    /** Null and undefined are neighbours, so only a bound that holds one of them can part them. */
    private static boolean sortsWithUndefined(ShardedCollection collection, Field field) {
        return !field.hashed()
                && collection.ranges().all().stream()
                        .map(range -> range.min().require(field.path()).type())
                        .noneMatch(type -> type == BsonType.NULL || type == BsonType.UNDEFINED);
    }

    private static boolean isReplacement(Element update) {
        Element first = update.children().first();
        return update.isDoc() && (first == null || !first.isOperator());
    }

    private boolean survives(Element update) {
        if (isReplacement(update)) {
            return isPin(field.valueIn(update.children()));
        }
        if (update.isArray()) {
            return every(update, stage -> stage.isDoc() && every(stage, this::survivesStage));
        }
        return update.isDoc() && every(update, operator -> operator.isDoc() && survivesOperator(operator));
    }

    private boolean survivesOperator(Element operator) {
        String name = operator.name();
        return switch (name) {
            case "$set" -> every(operator, this::survivesSet);
            case "$setOnInsert" -> !upsert || every(operator, this::survivesSet);
            case "$unset" -> every(operator, this::survivesUnset);
            case "$rename" ->
                every(operator, move -> move.isString() && avoids(move.name()) && avoids(move.asString()));
            default -> PATH_OPERATORS.contains(name) && every(operator, write -> avoids(write.name()));
        };
    }

    private boolean survivesSet(Element write) {
        String path = write.name();
        return avoids(path) || (covers(path) && isPin(Filters.descend(write, path, field.path())));
    }

    private boolean survivesUnset(Element write) {
        String path = write.name();
        // A document that is inserted without an _id is given one.
        return avoids(path) || (covers(path) && !field.isInId() && isPin(null));
    }

    /** A stage may rebuild a parent to write one child, so it must keep clear of the key's top-level field. */
    private boolean survivesStage(Element stage) {
        return switch (stage.name()) {
            case "$set", "$addFields" -> stage.isDoc() && every(stage, write -> avoidsTop(write.name()));
            case "$unset" -> stage.isArray() ? every(stage, this::namesOtherTop) : namesOtherTop(stage);
            default -> false;
        };
    }

    private boolean namesOtherTop(Element path) {
        return path.isString() && avoidsTop(path.asString());
    }

    private boolean avoidsTop(String path) {
        String top = field.parts().get(0);
        return !path.equals(top) && !Filters.isInside(path, top);
    }

    /**
     * Whether a path parts from the field's. A sibling is safe, even a numeric one: operators create missing parents as
     * documents, never as arrays, and fail on a scalar. A positional part may stand for any number.
     */
    private boolean avoids(String path) {
        int from = 0;
        for (String part : field.parts()) {
            if (from > path.length() || path.startsWith("$", from)) {
                return false;
            }
            int end = from + part.length();
            if (!path.startsWith(part, from) || (end < path.length() && path.charAt(end) != '.')) {
                return true;
            }
            from = end + 1;
        }
        return false;
    }

    private boolean covers(String path) {
        return path.equals(field.path()) || Filters.isInside(field.path(), path);
    }

    /** Whether writing this value, or leaving the field missing, gives the key that it had. */
    private boolean isPin(@Nullable Element written) {
        Element value = written == null ? Element.NULL : written;
        Element known = pin.get();
        return known != null && !value.isArray() && !value.isIdentical(EMPTY_TIMESTAMP) && value.isIdentical(known);
    }

    private static boolean every(Element parent, Predicate<Element> test) {
        for (Element child : parent.children()) {
            if (!test.test(child)) {
                return false;
            }
        }
        return true;
    }
}
