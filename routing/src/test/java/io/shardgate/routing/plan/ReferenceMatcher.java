package io.shardgate.routing.plan;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import java.util.List;
import java.util.regex.Pattern;
import org.bson.BsonType;

/** Evaluates simple filters on flat documents the slow, plain way, sharing no code with the planner. */
final class ReferenceMatcher {
    private ReferenceMatcher() {}

    static boolean matches(Doc filter, Doc document) {
        return filter.elements().stream().allMatch(clause -> switch (clause.name()) {
            case "$and" -> clause.asArray().elements().stream().allMatch(each -> matches(each.asDoc(), document));
            case "$or" -> clause.asArray().elements().stream().anyMatch(each -> matches(each.asDoc(), document));
            case "$expr" -> expression(clause.asDoc().first(), document);
            default -> condition(clause, document.get(clause.name()));
        });
    }

    private static boolean expression(Element operator, Doc document) {
        List<Element> pair = operator.asArray().elements();
        Element value = document.get(pair.get(0).asString().substring(1));
        return holds(operator.name(), BsonOrder.compare(value == null ? Element.UNDEFINED : value, pair.get(1)));
    }

    private static boolean condition(Element condition, Element value) {
        if (condition.type() == BsonType.REGULAR_EXPRESSION) {
            Pattern pattern =
                    Pattern.compile(condition.toBson().asRegularExpression().getPattern());
            return value != null
                    && (value.isString() ? pattern.matcher(value.asString()).find() : value.isIdentical(condition));
        }
        if (!condition.isDoc() || !condition.asDoc().first().isOperator()) {
            return compares("$eq", value, condition);
        }
        return condition.asDoc().elements().stream().allMatch(operand -> switch (operand.name()) {
            case "$in" -> operand.asArray().elements().stream().anyMatch(item -> condition(item, value));
            case "$nin" -> operand.asArray().elements().stream().noneMatch(item -> condition(item, value));
            case "$ne" -> !compares("$eq", value, operand);
            case "$not" -> !condition(operand, value);
            case "$exists" -> operand.asBoolean() == (value != null);
            default -> compares(operand.name(), value, operand);
        });
    }

    private static boolean compares(String operator, Element stored, Element operand) {
        Element value = stored == null || stored.type() == BsonType.UNDEFINED ? Element.NULL : stored;
        boolean crossesTypes = operand.type() == BsonType.MIN_KEY || operand.type() == BsonType.MAX_KEY;
        boolean alike =
                BsonOrder.rank(value.type()) == BsonOrder.rank(operand.type()) && isNaN(value) == isNaN(operand);
        return (alike || crossesTypes) && holds(operator, BsonOrder.compare(value, operand));
    }

    private static boolean isNaN(Element value) {
        return value.isNumber() && Double.isNaN(value.asDouble());
    }

    private static boolean holds(String operator, int order) {
        return switch (operator) {
            case "$eq" -> order == 0;
            case "$lt" -> order < 0;
            case "$lte" -> order <= 0;
            case "$gt" -> order > 0;
            case "$gte" -> order >= 0;
            default -> throw new IllegalArgumentException(operator);
        };
    }
}
