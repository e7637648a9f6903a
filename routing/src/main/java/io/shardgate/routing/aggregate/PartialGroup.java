package io.shardgate.routing.aggregate;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import io.shardgate.routing.read.Pipeline;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/** A grouping stage as one {@code $group} for each shard, and the stages that make the whole of their results. */
record PartialGroup(Doc partial, List<Doc> merging) {
    private static final Doc ONE = Doc.of("$sum", 1);

    /** Null if the stage is no grouping, or needs all its input in one place. mongod then also judges a malformed one. */
    static @Nullable PartialGroup of(Doc stage, boolean ordered) {
        Element operator = Pipeline.operator(stage);
        if (operator.isNamed("$count") && operator.isString() && isPlainName(operator.asString())) {
            return then(ofGroup(Doc.of("_id", Element.NULL, operator.asString(), ONE), false), Doc.of("$unset", "_id"));
        }
        if (operator.isNamed("$sortByCount") && isPathOrOperator(operator)) {
            return then(ofGroup(Doc.of("_id", operator, "count", ONE), false), Doc.of("$sort", Doc.of("count", -1)));
        }
        return operator.isNamed("$group") && operator.isDoc() ? ofGroup(operator.asDoc(), ordered) : null;
    }

    private static @Nullable PartialGroup then(@Nullable PartialGroup group, Doc stage) {
        return group == null
                ? null
                : new PartialGroup(group.partial, SplitPipeline.concat(group.merging, List.of(stage)));
    }

    private static @Nullable PartialGroup ofGroup(Doc group, boolean ordered) {
        List<String> names = group.map(Element::name);
        if (!group.has("_id") || Set.copyOf(names).size() < names.size()) {
            return null;
        }
        Parts parts = new Parts(group.require("_id"));
        for (Element field : group.without("_id")) {
            List<Element> accumulators = field.children().elements();
            if (!isPlainName(field.name())
                    || !field.isDoc()
                    || accumulators.size() != 1
                    || !parts.add(field.name(), accumulators.get(0), ordered)) {
                return null;
            }
        }
        return new PartialGroup(
                Doc.of("$group", parts.partial.build()),
                List.of(Doc.of("$group", parts.merged.build()), Doc.of("$replaceWith", parts.result.build())));
    }

    private static boolean isPlainName(String name) {
        return name.matches("[^$.\0][^.\0]*") && !name.equals("_id");
    }

    private static boolean isPathOrOperator(Element value) {
        Element first = value.children().first();
        return value.isString()
                ? value.asString().startsWith("$")
                : value.isDoc() && first != null && first.isOperator();
    }

    /** The fields of the shards' group, of the group over those, and of the client's documents. */
    private static final class Parts {
        final DocBuilder partial = new DocBuilder();
        final DocBuilder merged = new DocBuilder().add("_id", "$_id");
        final DocBuilder result = new DocBuilder().add("_id", "$_id");
        int count;

        Parts(Element id) {
            partial.add(id);
        }

        /** Says whether the accumulator can be made partial. */
        boolean add(String name, Element accumulator, boolean ordered) {
            if (accumulator.isArray()) {
                return false;
            }
            String operator = accumulator.name();
            Object value = switch (operator) {
                case "$sum" -> accumulator.isNumber() ? twice(operator, accumulator, operator) : sum(accumulator);
                case "$min", "$max" -> twice(operator, accumulator, operator);
                case "$count" -> twice(operator, accumulator, "$sum");
                case "$avg" -> average(accumulator);
                case "$addToSet" -> joined("$setUnion", twice(operator, accumulator, "$push"));
                case "$first", "$last", "$mergeObjects" -> ordered ? null : twice(operator, accumulator, operator);
                case "$push" -> ordered ? null : joined("$concatArrays", twice(operator, accumulator, "$push"));
                default -> null;
            };
            result.add(name, value);
            return value != null;
        }

        private String twice(String first, Object argument, String second) {
            String field = "f" + count++;
            partial.add(field, Doc.of(first, argument));
            merged.add(field, Doc.of(second, "$" + field));
            return "$" + field;
        }

        /** A sum of ints is an int if it fits, even where one shard's part does not. A sum of zeros tells the widest type. */
        private Doc sum(Element argument) {
            String sum = twice("$sum", argument, "$sum");
            Doc number = Doc.of("$cond", List.of(isNumber(argument), argument, 0));
            String zeros = twice("$sum", Doc.of("$multiply", List.of(number, 0)), "$sum");
            Doc onlyInts = Doc.of("$eq", List.of(Doc.of("$type", zeros), "int"));
            Doc narrowed = Doc.of("$convert", Doc.of("input", sum, "to", "int", "onError", sum));
            return Doc.of("$cond", List.of(onlyInts, narrowed, sum));
        }

        private static Doc isNumber(Element argument) {
            return Doc.of("$isNumber", List.of(argument));
        }

        private Doc average(Element argument) {
            String sum = twice("$sum", argument, "$sum");
            String numbers = twice("$sum", Doc.of("$cond", List.of(isNumber(argument), 1, 0)), "$sum");
            return Doc.of("$cond", List.of(numbers, Doc.of("$divide", List.of(sum, numbers)), Element.NULL));
        }

        private static Doc joined(String operator, String arrays) {
            return Doc.of(
                    "$reduce",
                    Doc.of(
                            "input",
                            arrays,
                            "initialValue",
                            List.of(),
                            "in",
                            Doc.of(operator, List.of("$$value", "$$this"))));
        }
    }
}
