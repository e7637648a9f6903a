package io.shardgate.proxy.metrics;

import io.shardgate.bson.BsonShapeException;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import java.util.Set;
import java.util.StringJoiner;
import java.util.function.Function;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** A command's filter, sort and stages with every value left out, so that it can be logged and grouped. */
final class QueryShape {
    private static final int LONGEST = 500;
    private static final int MOST_ALTERNATIVES = 20;
    private static final String VALUE = "?";
    private static final Set<String> LOGICAL = Set.of("$and", "$or", "$nor");

    private QueryShape() {}

    /** Empty for a command that has none, or is malformed. */
    static String of(Command command) {
        String shape;
        try {
            Doc body = command.body();
            shape = switch (command.name()) {
                case "find" -> filter(body.doc("filter")) + sort(body);
                case "count", "distinct", "findAndModify", "findandmodify" -> filter(body.doc("query")) + sort(body);
                case "update", "delete" ->
                    distinct(command.documents(command.name() + "s").stream()
                            .map(statement -> filter(statement.doc("q"))));
                case "aggregate" -> "[" + join(body.require("pipeline").asArray(), stage -> stage(stage.asDoc())) + "]";
                default -> "";
            };
        } catch (BsonShapeException e) {
            shape = "";
        }
        return shape.length() <= LONGEST
                ? shape
                : shape.substring(0, shape.offsetByCodePoints(0, shape.codePointCount(0, LONGEST) - 1)) + "...";
    }

    private static String sort(Doc body) {
        return body.doc("sort").isEmpty() ? "" : " sort {" + join(body.doc("sort"), Element::name) + "}";
    }

    private static String stage(Doc stage) {
        return join(stage, each -> each.isNamed("$match") ? "$match " + filter(each.asDoc()) : each.name());
    }

    private static String filter(Doc filter) {
        return fields(filter, field -> {
            if (LOGICAL.contains(field.name())) {
                return "[" + distinct(field.asArray().elements().stream().map(branch -> filter(branch.asDoc()))) + "]";
            }
            return field.isOperator() ? VALUE : condition(field);
        });
    }

    /** A document without operators is a value, and its field names may be data too. */
    private static String condition(Element value) {
        Element first = value.isDoc() ? value.asDoc().first() : null;
        if (first == null || !first.isOperator() || first.isNamed("$ref")) {
            return VALUE;
        }
        return fields(value.asDoc(), operator -> switch (operator.name()) {
            case "$not" -> condition(operator);
            case "$elemMatch" -> isFilter(operator.asDoc()) ? filter(operator.asDoc()) : condition(operator);
            default -> VALUE;
        });
    }

    private static boolean isFilter(Doc document) {
        Element first = document.first();
        return first == null || !first.isOperator() || LOGICAL.contains(first.name());
    }

    private static String fields(Doc document, Function<Element, String> value) {
        return "{" + join(document, field -> field.name() + ": " + value.apply(field)) + "}";
    }

    /** Stops once the text is too long to be kept, so that a huge filter costs little. */
    private static String join(Doc document, Function<Element, String> text) {
        StringJoiner joined = new StringJoiner(", ");
        for (Element element : document) {
            if (joined.add(text.apply(element)).length() > LONGEST) {
                break;
            }
        }
        return joined.toString();
    }

    private static String distinct(Stream<String> shapes) {
        return shapes.limit(MOST_ALTERNATIVES).distinct().collect(Collectors.joining(", "));
    }
}
