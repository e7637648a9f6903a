package io.shardgate.routing.plan;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import org.bson.BsonType;
import org.jspecify.annotations.Nullable;

/** Questions about a filter's text. */
public final class Filters {
    private Filters() {}

    /**
     * The value that the filter pins a path to: plainly, by {@code $eq}, inside {@code $and} or through a parent. Null
     * if there is none, if there are two that differ, or if it is an array, a regex or undefined.
     */
    public static @Nullable Element equalityOn(Doc filter, String path) {
        Equality equality = new Equality(path);
        equality.search(filter);
        return equality.conflict ? null : equality.value;
    }

    /** Whether a field at any depth has one of these names. A literal that looks like an operator counts too. */
    public static boolean uses(Doc filter, String... operators) {
        for (Element element : filter) {
            for (String operator : operators) {
                if (element.isNamed(operator)) {
                    return true;
                }
            }
            if (uses(element.children(), operators)) {
                return true;
            }
        }
        return false;
    }

    /** Whether a collation can affect a comparison with this value: it is a string or holds one. */
    public static boolean isCollatable(Element value) {
        if (value.isString() || value.type() == BsonType.SYMBOL) {
            return true;
        }
        for (Element child : value.children()) {
            if (isCollatable(child)) {
                return true;
            }
        }
        return false;
    }

    /** Whether a condition is a document of operators. With both $ref and $id anywhere in it, it is a literal DBRef. */
    static boolean isOperators(Element condition) {
        Doc fields = condition.children();
        Element first = fields.first();
        return condition.isDoc() && first != null && first.isOperator() && !(fields.has("$ref") && fields.has("$id"));
    }

    static boolean isRegex(Element value) {
        return value.type() == BsonType.REGULAR_EXPRESSION;
    }

    /** Whether a path lies strictly inside another. */
    static boolean isInside(String path, String parent) {
        return path.startsWith(parent) && path.startsWith(".", parent.length());
    }

    /** What lies at a path, given its parent's value: null if nothing, and the array itself if one is in the way. */
    static @Nullable Element descend(Element value, String parent, String path) {
        Element found = value;
        for (int dot = parent.length(); dot < path.length() && found != null && !found.isArray(); ) {
            int next = path.indexOf('.', dot + 1);
            int end = next < 0 ? path.length() : next;
            found = found.children().get(path.substring(dot + 1, end));
            dot = end;
        }
        return found;
    }

    private static final class Equality {
        private final String path;
        private @Nullable Element value;
        private boolean conflict;

        Equality(String path) {
            this.path = path;
        }

        void search(Doc filter) {
            boolean dotted = path.indexOf('.') >= 0;
            for (Element clause : filter) {
                if (clause.isOperator()) {
                    if (clause.isNamed("$and") && clause.isArray()) {
                        clause.children().forEach(branch -> search(branch.isDoc() ? branch.children() : Doc.EMPTY));
                    }
                } else if (clause.isNamed(path)) {
                    condition(clause, path);
                } else if (dotted && isInside(path, clause.name())) {
                    condition(clause, clause.name());
                }
            }
        }

        private void condition(Element condition, String name) {
            if (!isOperators(condition)) {
                note(descend(condition, name, path));
                return;
            }
            for (Element operator : condition.children()) {
                if (operator.isNamed("$eq")) {
                    note(descend(operator, name, path));
                }
            }
        }

        private void note(@Nullable Element found) {
            if (found != null && !found.isArray() && !isRegex(found) && found.type() != BsonType.UNDEFINED) {
                conflict |= value != null && !value.isIdentical(found);
                value = found;
            }
        }
    }
}
