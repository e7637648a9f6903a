package io.shardgate.routing.plan;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import java.util.List;
import org.bson.BsonType;
import org.jspecify.annotations.Nullable;

/** The key values that a comparison inside {@code $expr} may hold for. Unlike a filter's, it runs across all types. */
record ExpressionBounds(boolean collated, Doc let) {
    /** The single operator that an expression consists of, if it has that form. */
    static @Nullable Element operatorOf(Element expression) {
        List<Element> fields = expression.children().elements();
        return expression.isDoc() && fields.size() == 1 && fields.get(0).isOperator() ? fields.get(0) : null;
    }

    ValueSet compare(Comparison comparison, Element arguments, String path) {
        List<Element> pair = arguments.children().elements();
        // A variable named CURRENT changes what every field path means.
        if (!arguments.isArray() || pair.size() != 2 || let.has("CURRENT")) {
            return ValueSet.ALL;
        }
        if (refersTo(pair.get(0), path)) {
            return values(comparison, resolve(pair.get(1)));
        }
        return refersTo(pair.get(1), path) ? values(comparison.mirrored(), resolve(pair.get(0))) : ValueSet.ALL;
    }

    private ValueSet values(Comparison comparison, @Nullable Element constant) {
        if (constant == null || constant.isArray() || constant.type() == BsonType.UNDEFINED) {
            return ValueSet.ALL;
        }
        ValueSet values = comparison.with(constant);
        if (collated && Filters.isCollatable(constant)) {
            values = values.or(Brackets.of(constant.type()));
        }
        // A missing field compares as undefined does here, but its document is stored under null.
        boolean matchesMissing = !values.and(ValueSet.of(Element.UNDEFINED)).isEmpty();
        return matchesMissing ? values.or(ValueSet.of(Element.NULL)) : values;
    }

    private static boolean refersTo(Element argument, String path) {
        return argument.isString() && argument.asString().equals("$" + path);
    }

    private @Nullable Element resolve(Element argument) {
        if (!argument.isString() || !argument.asString().startsWith("$$")) {
            return constant(argument);
        }
        String name = argument.asString().substring(2);
        List<Element> definitions =
                let.elements().stream().filter(each -> each.isNamed(name)).toList();
        return definitions.size() == 1 ? constant(definitions.get(0)) : null;
    }

    /** The expression's value, if it takes no evaluating. */
    private static @Nullable Element constant(Element expression) {
        if (expression.isDoc()) {
            Element operator = operatorOf(expression);
            return operator != null && operator.isNamed("$literal") ? operator : null;
        }
        return expression.isString() && expression.asString().startsWith("$") ? null : expression;
    }
}
