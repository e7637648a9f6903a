package io.shardgate.routing.transaction;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** The few filters and updates that the protocol and the workloads send. Any other is an error, not a guess. */
final class FakeQuery {
    private FakeQuery() {}

    static boolean matches(Doc document, Doc filter) {
        for (Element condition : filter) {
            Element value = document.get(condition.name());
            Element first = condition.children().first();
            Doc operators = first != null && first.isOperator() ? condition.asDoc() : Doc.of("$eq", condition);
            if (!operators.elements().stream().allMatch(operator -> holds(value, operator))) {
                return false;
            }
        }
        return true;
    }

    private static boolean holds(Element value, Element operator) {
        return switch (operator.name()) {
            case "$eq" -> isEqual(value, operator);
            case "$in" -> operator.asArray().elements().stream().anyMatch(item -> isEqual(value, item));
            case "$nin" -> operator.asArray().elements().stream().noneMatch(item -> isEqual(value, item));
            case "$exists" -> (value != null) == operator.asBoolean();
            case "$gte" -> value != null && value.type() == operator.type() && BsonOrder.compare(value, operator) >= 0;
            case "$lt" -> value != null && value.type() == operator.type() && BsonOrder.compare(value, operator) < 0;
            case "$regex" ->
                value != null
                        && Pattern.compile(operator.asString())
                                .matcher(value.asString())
                                .find();
            default -> throw new UnsupportedOperationException(operator.name());
        };
    }

    private static boolean isEqual(Element value, Element wanted) {
        return BsonOrder.compare(value == null ? Element.NULL : value, wanted) == 0;
    }

    static Doc updated(Doc document, Doc update) {
        if (!update.first().isOperator()) {
            return document.only("_id").plus(update.without("_id"));
        }
        Doc result = document;
        for (Element operator : update) {
            for (Element field : operator.asDoc()) {
                String name = field.name();
                Object value = switch (operator.name()) {
                    case "$set" -> field;
                    case "$inc" -> result.number(name, 0) + field.asLong();
                    case "$push" ->
                        Stream.concat(result.strings(name).stream(), Stream.of(field.asString()))
                                .toList();
                    default -> throw new UnsupportedOperationException(operator.name());
                };
                result = result.with(name, value);
            }
        }
        return result;
    }
}
