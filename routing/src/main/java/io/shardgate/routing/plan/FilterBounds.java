package io.shardgate.routing.plan;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.shardmap.KeyPattern;
import io.shardgate.shardmap.KeyPattern.Field;
import java.util.List;
import java.util.function.Function;

/** The keys that a filter's matches may have. */
final class FilterBounds {
    private final List<Field> fields;
    private final Region everything;
    private final ConditionBounds conditions;
    private final ExpressionBounds expressions;

    FilterBounds(KeyPattern key, boolean collated, Doc let) {
        this.fields = key.fields();
        this.everything = Region.everything(fields.size());
        this.conditions = ConditionBounds.possible(collated);
        this.expressions = new ExpressionBounds(collated, let);
    }

    Region of(Doc filter) {
        return filter.isEmpty() ? everything : Region.intersection(filter.map(this::clause));
    }

    private Region clause(Element clause) {
        if (clause.isNamed("$expr")) {
            return expression(clause);
        }
        if (clause.isOperator()) {
            return logical(clause, branch -> branch.isDoc() ? of(branch.children()) : everything);
        }
        String name = clause.name();
        return box(path -> {
            if (path.equals(name)) {
                return conditions.of(clause);
            }
            return Filters.isInside(path, name) ? conditions.inside(clause, path) : ValueSet.ALL;
        });
    }

    private Region expression(Element expression) {
        Element operator = ExpressionBounds.operatorOf(expression);
        if (operator == null) {
            return everything;
        }
        Comparison comparison = Comparison.named(operator.name());
        if (comparison == null) {
            return logical(operator, this::expression);
        }
        return box(path -> expressions.compare(comparison, operator, path));
    }

    private Region logical(Element operator, Function<Element, Region> branch) {
        if (!operator.isArray() || operator.children().isEmpty()) {
            return everything;
        }
        return switch (operator.name()) {
            case "$and" -> Region.intersection(operator.children().map(branch));
            case "$or" -> Region.union(operator.children().map(branch));
            default -> everything;
        };
    }

    private Region box(Function<String, ValueSet> valuesAt) {
        return Region.box(
                fields.stream().map(field -> valuesAt.apply(field.path())).toList());
    }
}
