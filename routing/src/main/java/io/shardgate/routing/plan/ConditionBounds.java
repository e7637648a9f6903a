package io.shardgate.routing.plan;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.bson.Numbers;
import java.util.List;
import org.bson.BsonType;

/**
 * The key values that a condition on one key field matches. A missing field is stored under null, and no stored key is
 * an array.
 *
 * <p>The answer is often an estimate, and negating one that is too wide would lose matches. So there are two sides:
 * the values that <em>may</em> match and those that <em>surely</em> do. A negation asks the other side.
 */
record ConditionBounds(boolean collated, boolean surely) {
    /** Up to MongoDB 7, null also matches a stored undefined. */
    private static final ValueSet NULLISH = ValueSet.of(Element.UNDEFINED).or(ValueSet.of(Element.NULL));

    static ConditionBounds possible(boolean collated) {
        return new ConditionBounds(collated, false);
    }

    ValueSet of(Element condition) {
        return Filters.isOperators(condition) ? operators(condition.children()) : literal(condition);
    }

    /** The values at {@code path} when the condition is on its parent; only equalities say anything. */
    ValueSet inside(Element condition, String path) {
        List<Element> operands = Filters.isOperators(condition)
                ? condition.children().elements().stream()
                        .filter(operator -> operator.isNamed("$eq"))
                        .toList()
                : List.of(condition);
        return ValueSet.intersection(operands.stream()
                .map(operand -> Filters.descend(operand, condition.name(), path))
                .map(value -> value == null ? ValueSet.of(Element.NULL) : compare(Comparison.EQ, value))
                .toList());
    }

    ValueSet compare(Comparison comparison, Element operand) {
        if (operand.isArray() || operand.type() == BsonType.UNDEFINED) {
            return unknown();
        }
        if (collated && Filters.isCollatable(operand)) {
            return atMost(Brackets.of(operand.type()));
        }
        if (operand.isNull()) {
            return !comparison.admitsEqual() ? ValueSet.NONE : surely ? ValueSet.of(operand) : NULLISH;
        }
        if (comparison == Comparison.EQ || (operand.isNumber() && Numbers.magnitude(operand) == -2)) {
            return comparison.admitsEqual() ? ValueSet.of(operand) : ValueSet.NONE;
        }
        return Filters.isRegex(operand) ? unknown() : comparison.with(operand).and(Brackets.of(operand.type()));
    }

    private ValueSet literal(Element value) {
        return Filters.isRegex(value) ? regex(value, false) : compare(Comparison.EQ, value);
    }

    private ValueSet operators(Doc operators) {
        boolean hasOptions = operators.has("$options");
        return ValueSet.intersection(operators.map(operator -> operator(operator, hasOptions)));
    }

    private ValueSet operator(Element operand, boolean hasOptions) {
        String name = operand.name();
        Comparison comparison = Comparison.named(name);
        if (comparison != null) {
            return compare(comparison, operand);
        }
        return switch (name) {
            case "$in" -> in(operand);
            case "$ne" -> opposite().compare(Comparison.EQ, operand).complement();
            case "$nin" -> opposite().in(operand).complement();
            case "$not" -> Filters.isOperators(operand) ? opposite().of(operand).complement() : unknown();
            case "$exists" -> exists(operand);
            case "$regex" -> regex(operand, hasOptions);
            default -> unknown();
        };
    }

    private ValueSet in(Element list) {
        if (!list.isArray()) {
            return unknown();
        }
        return ValueSet.union(list.children().map(item -> Filters.isOperators(item) ? unknown() : literal(item)));
    }

    private ValueSet exists(Element operand) {
        return switch (operand.type()) {
            case BOOLEAN, INT32, INT64, DOUBLE -> {
                ValueSet missing = ValueSet.of(Element.NULL);
                if (operand.asBoolean()) {
                    yield surely ? missing.complement() : ValueSet.ALL;
                }
                yield atMost(missing);
            }
            default -> unknown();
        };
    }

    /** A pattern matches strings, and a stored regex that is the same as itself. */
    private ValueSet regex(Element pattern, boolean hasOptions) {
        if (!pattern.isString() && !Filters.isRegex(pattern)) {
            return unknown();
        }
        ValueSet strings = collated || hasOptions ? Brackets.of(BsonType.STRING) : RegexPrefix.strings(pattern);
        return atMost(strings.or(Brackets.of(BsonType.REGULAR_EXPRESSION)));
    }

    private ConditionBounds opposite() {
        return new ConditionBounds(collated, !surely);
    }

    /** The answer when only some of these values match. */
    private ValueSet atMost(ValueSet values) {
        return surely ? ValueSet.NONE : values;
    }

    private ValueSet unknown() {
        return atMost(ValueSet.ALL);
    }
}
