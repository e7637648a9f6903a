package io.shardgate.proxy.differential;

import java.math.BigDecimal;
import java.math.MathContext;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.UnaryOperator;
import org.bson.BsonArray;
import org.bson.BsonDocument;
import org.bson.BsonDouble;
import org.bson.BsonValue;

/**
 * Takes out of an answer what one replica set does not define, and nothing else. A field's name says what that is:
 *
 * <ul>
 *   <li>{@code like…}, and a group's {@code _id}: which of several equal values it holds
 *   <li>{@code bag…}: the order of its elements
 *   <li>{@code set…}: both of those, for its elements
 *   <li>{@code near…}: the last digits of a standard deviation, which depend on the order of its input
 * </ul>
 *
 * @param representative gives one and the same value for all that are equal
 */
record Latitude(Query query, UnaryOperator<BsonValue> representative) {
    BsonValue remove(String name, BsonValue value) {
        if (name.startsWith("like") || (query.has(Query.Trait.GROUPED) && name.equals("_id"))) {
            return representative.apply(value);
        }
        if (name.startsWith("near") && value.isDouble()) {
            return new BsonDouble(new BigDecimal(value.asDouble().getValue(), new MathContext(9)).doubleValue());
        }
        if (value.isDocument()) {
            BsonDocument document = new BsonDocument();
            Map<String, BsonValue> fields =
                    query.has(Query.Trait.RESTORES) ? new TreeMap<>(value.asDocument()) : value.asDocument();
            fields.forEach((field, inner) -> document.append(field, remove(field, inner)));
            return document;
        }
        if (!value.isArray()) {
            return value;
        }
        List<BsonValue> elements = value.asArray().stream()
                .map(element -> remove(name.startsWith("set") ? "like" : "", element))
                .toList();
        return new BsonArray(
                name.startsWith("set") || name.startsWith("bag")
                        ? elements.stream()
                                .map(element -> new Keyed(Cases.json(element), element))
                                .sorted(Comparator.comparing(Keyed::text))
                                .map(Keyed::value)
                                .toList()
                        : elements);
    }

    private record Keyed(String text, BsonValue value) {}
}
