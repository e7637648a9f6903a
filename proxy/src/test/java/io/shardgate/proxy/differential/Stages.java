package io.shardgate.proxy.differential;

import io.shardgate.proxy.differential.Query.Trait;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.List;
import java.util.Set;

/**
 * A seeded pipeline whose answer is defined. It keeps {@code id} unique, sorts before a stage that depends on order, and
 * names what is left open as {@link Latitude} expects. No later stage reads such a field.
 */
final class Stages {
    private final Cases cases;
    private final Data data;
    private final Queries.Names names;
    private final List<String> stages = new ArrayList<>();
    private final EnumSet<Trait> traits = EnumSet.noneOf(Trait.class);
    private boolean ordered;
    private boolean reshaped;

    Stages(Cases cases, Data data, Queries.Names names) {
        this.cases = cases;
        this.data = data;
        this.names = names;
    }

    Set<Trait> traits() {
        Set<Trait> all = EnumSet.copyOf(traits);
        if (!ordered) {
            all.add(Trait.UNORDERED);
        }
        return all;
    }

    void grow(int steps) {
        if (cases.oneIn(3)) {
            match();
        }
        for (int step = 0; step < steps; step++) {
            switch (cases.below(18)) {
                case 0 -> match();
                case 1, 2 -> sort();
                case 3, 4 -> cut();
                case 5, 6 -> reshape();
                case 7 -> unwind();
                case 8, 9, 10, 11 -> group();
                case 12 -> bucket();
                case 13 -> window();
                case 14 -> fill();
                case 15 -> union();
                default -> lookUp();
            }
        }
    }

    /** Perhaps adds a stage after which {@code id} may be gone. */
    void finish() {
        switch (cases.below(20)) {
            case 0 ->
                add("{$skip: %d}, {$limit: %d}, {$count: 'total'}".formatted(cases.below(9), 1 + cases.below(90)));
            case 1 -> add("{$count: 'total'}");
            case 2 -> sortByCount();
            case 3 -> facet();
            case 4 -> add("{$project: {_id: 0, %s: 1}}".formatted(data.path()));
            case 5 -> add(fault());
            case 6 -> write();
            case 7, 8, 9 -> sort();
            default -> {}
        }
    }

    private void match() {
        add("{$match: " + data.filter() + "}");
    }

    private void sort() {
        add("{$sort: " + data.sort() + "}");
        ordered = true;
    }

    private void cut() {
        if (!ordered) {
            sort();
        }
        cases.some(2, () -> cases.oneOf("{$skip: 1}", "{$skip: 11}", "{$limit: 1}", "{$limit: 7}", "{$limit: 40}"))
                .forEach(this::add);
    }

    private String field() {
        return "'$" + data.path().substring(1);
    }

    private String expression() {
        return switch (cases.below(12)) {
            case 0 -> "{$type: %s}".formatted(field());
            case 1 -> "{$ifNull: [%s, '$$v']}".formatted(field());
            case 2 -> "{$cmp: [%s, %s]}".formatted(field(), field());
            case 3 -> "[%s, '$g']".formatted(field());
            case 4 -> "{x: %s}".formatted(field());
            case 5 -> "{$mod: ['$id', 3]}";
            default -> field();
        };
    }

    private void noteSet() {
        if (reshaped) {
            traits.add(Trait.RESTORES);
        }
    }

    private void reshape() {
        noteSet();
        reshaped = true;
        add(cases.oneOf(
                "{$set: {%s: %s}}".formatted(cases.oneOf("a", "b", "v", "'b.x'"), expression()),
                "{$addFields: {a: %s, v: '$a'}}".formatted(expression()),
                "{$unset: %s}".formatted(data.path()),
                "{$project: {id: 1, n: 1, g: 1, a: %s}}".formatted(expression()),
                "{$project: {_id: 0, %s: 0}}".formatted(data.path()),
                "{$replaceWith: {id: '$id', v: %s, b: {x: '$a'}}}".formatted(expression()),
                "{$replaceRoot: {newRoot: {$mergeObjects: ['$o', '$$ROOT']}}}",
                "{$redact: {$cond: [{$eq: ['$s', 'tea']}, '$$PRUNE', '$$KEEP']}}"));
    }

    private void unwind() {
        add("{$unwind: {path: %s, includeArrayIndex: 'at', preserveNullAndEmptyArrays: %s}}"
                .formatted(cases.oneOf("'$v'", "'$list'", "'$v.x'"), cases.oneIn(2)));
        add("{$set: {id: {$toInt: {$add: [{$multiply: ['$id', 4]}, {$ifNull: ['$at', 0]}]}}}}");
    }

    private void group() {
        if (!ordered && cases.oneIn(3)) {
            sort();
        }
        // In a key of several fields, only one of mongod's engines takes undefined for missing, so these hold none.
        String compound = "{p: '$g', q: '$%s'}".formatted(cases.oneOf("s", "n", "list"));
        String key = cases.oneOf("null", "'$g'", "'$s'", "'$$v'", field(), expression(), compound);
        collapse("{$group: {_id: " + key + ", %s}}", ordered);
    }

    private void bucket() {
        String boundaries = cases.oneOf("[0, 1, 2.5, 40]", "['', 'B', 'f', 'z']");
        collapse(
                cases.oneIn(2)
                        ? "{$bucket: {groupBy: " + field() + ", boundaries: " + boundaries
                                + ", default: null, output: {%s}}}"
                        : "{$bucketAuto: {groupBy: " + cases.oneOf("'$id'", "'$s'", "'$g'", "'$a'") + ", buckets: "
                                + (1 + cases.below(5)) + ", output: {%s}}}",
                false);
    }

    /** Adds a stage that makes groups, with accumulators in place of its {@code %s}. */
    private void collapse(String stage, boolean inOrder) {
        List<String> outputs = new ArrayList<>(List.of("id: {$min: '$id'}"));
        if (cases.oneIn(2)) {
            outputs.add("n: {$sum: '$n'}");
        }
        if (cases.oneIn(2)) {
            outputs.add("v: {$top: {sortBy: %s, output: %s}}".formatted(data.sort(), field()));
        }
        for (int i = cases.below(4); i > 0; i--) {
            outputs.add(accumulator(inOrder && cases.oneIn(2)).replaceFirst(":", i + ":"));
        }
        add(stage.replace("%s", String.join(", ", outputs)));
        ordered = false;
        traits.add(Trait.GROUPED);
    }

    private String accumulator(boolean byOrder) {
        String input = expression();
        String number = cases.oneOf("'$n'", "'$n'", "'$d'", "'$id'", "'$absent'", "'$$v.y'", "'text'", "1", "0.5");
        int count = 1 + cases.below(4);
        if (byOrder) {
            return cases.oneOf(
                    "r: {%s: %s}".formatted(cases.oneOf("$first", "$last", "$push"), single(input)),
                    "r: {%s: {input: %s, n: %d}}".formatted(cases.oneOf("$firstN", "$lastN"), input, count),
                    "r: {$mergeObjects: '$o'}");
        }
        return cases.oneOf(
                "r: {$sum: %s}".formatted(number),
                "r: {$avg: %s}".formatted(number),
                "r: {$count: {}}",
                "near: {%s: {$mod: ['$id', 7]}}".formatted(cases.oneOf("$stdDevPop", "$stdDevSamp")),
                "like: {%s: %s}".formatted(cases.oneOf("$min", "$max"), single(input)),
                "like: {%s: {input: %s, n: %d}}".formatted(cases.oneOf("$minN", "$maxN"), input, count),
                "set: {$addToSet: %s}".formatted(single(input)),
                "bag: {$push: %s}".formatted(single(input)),
                "r: {%s: {sortBy: %s, output: %s}}".formatted(cases.oneOf("$top", "$bottom"), data.sort(), input),
                "r: {%s: {sortBy: %s, output: %s, n: %d}}"
                        .formatted(cases.oneOf("$topN", "$bottomN"), data.sort(), input, count));
    }

    /** An accumulator takes a bare array for several arguments. */
    private static String single(String expression) {
        return expression.startsWith("[") ? "{$concatArrays: [" + expression + "]}" : expression;
    }

    private void sortByCount() {
        add("{$sortByCount: " + field() + "}");
        traits.add(Trait.GROUPED);
        ordered = cases.oneIn(2);
        if (ordered) {
            add("{$unset: '_id'}");
        }
    }

    private void window() {
        String output = cases.oneOf(
                "sortBy: {id: 1}, output: {w: {$sum: '$n', window: {documents: [-2, 0]}}}",
                "sortBy: {id: 1}, output: {w: {$push: '$a', window: {range: [-3, 3]}}}",
                "sortBy: %s, output: {w: {$shift: {output: '$v', by: 1}}}".formatted(data.sort()),
                "sortBy: {s: -1}, output: {w: {%s: {}}}".formatted(cases.oneOf("$rank", "$denseRank")),
                "output: {w: {$count: {}}}");
        add("{$setWindowFields: {" + cases.oneOf("", "partitionBy: '$g', ", "partitionBy: '$s', ") + output + "}}");
        ordered = false;
    }

    private void fill() {
        noteSet();
        add(cases.oneOf(
                "{$densify: {field: 'id', range: {step: 1, bounds: 'full'}}}",
                "{$fill: {output: {a: {value: '$$v'}}}}",
                "{$fill: {sortBy: {id: 1}, output: {v: {method: 'locf'}}}}",
                "{$fill: {partitionByFields: ['g'], sortBy: {id: -1}, output: {n: {method: 'locf'}}}}"));
        ordered = false;
    }

    private void union() {
        Stages other = branch(false);
        other.add("{$set: {id: {$add: ['$id', '$id', 1]}}}");
        add("{$set: {id: {$add: ['$id', '$id']}}}");
        add("{$unionWith: {coll: '%s', pipeline: %s}}".formatted(cases.oneOf(names.sharded(), names.plain()), other));
        ordered = false;
    }

    private void lookUp() {
        String from = "from: '" + names.plain() + "', ";
        add(cases.oneOf(
                "{$lookup: {%s localField: %s, foreignField: %s, as: 'bag'}}".formatted(from, data.path(), data.path()),
                "{$lookup: {%s let: {mine: %s}, as: 'found', pipeline: [%s, {$sort: {id: 1}}, {$limit: 2}]}}"
                        .formatted(from, field(), "{$match: {$expr: {$in: ['$s', ['$$mine', '$$v']]}}}"),
                "{$graphLookup: {%s startWith: %s, connectFromField: 'n', connectToField: %s, maxDepth: 1, as: 'bag'}}"
                        .formatted(from, cases.oneOf("'$g'", "'$s'", "'$list'"), cases.oneOf("'id'", "'s'"))));
    }

    private void facet() {
        List<String> facets = new ArrayList<>();
        for (int i = cases.below(2); i >= 0; i--) {
            Stages facet = branch(reshaped);
            if (facet.toString().contains("coll: '" + names.sharded() + "'")) {
                traits.add(Trait.UNSUPPORTED);
            }
            facets.add((facet.ordered ? "facet" : "bag") + i + ": " + facet);
        }
        add("{$facet: {" + String.join(", ", facets) + "}}");
    }

    private Stages branch(boolean afterReshaping) {
        Stages branch = new Stages(cases, data, names);
        branch.reshaped = afterReshaping;
        branch.grow(1);
        traits.addAll(branch.traits);
        reshaped |= branch.reshaped;
        return branch;
    }

    /** A stage that fails as it is parsed, or on some documents. */
    private String fault() {
        return cases.oneOf(
                "{$set: {w: {$divide: [1, {$mod: ['$id', 9]}]}}}",
                "{$nothing: 1}",
                "{$group: {_id: null, w: {$max: {$divide: [1, {$mod: ['$id', 9]}]}}}}",
                "{$limit: 0}",
                "{$skip: -1}",
                "{$sort: {}}",
                "{$count: 'a.b'}",
                "{$group: {w: {$sum: 1}}}",
                "{$group: {_id: 1, w: {$sum: [1, 2]}}}",
                "{$group: {_id: 1, 'w.x': {$avg: 1}}}",
                "{$group: {_id: 1, w: {$minN: {input: '$a', n: 0}}}}",
                "{$set: {w: '$$unknown'}}");
    }

    private void write() {
        traits.add(Trait.WRITES);
        ordered = false;
        noteSet();
        add("{$set: {_id: '$id'}}");
        String matched = cases.oneOf("'merge'", "'replace'", "'keepExisting'", "[{$set: {w: '$$new.a'}}]");
        add(cases.oneOf(
                "{$out: '%s'}".formatted(names.output()),
                "{$merge: {into: '%s', whenMatched: %s}}".formatted(names.output(), matched),
                "{$merge: {into: '%s', whenNotMatched: 'discard'}}".formatted(names.output())));
    }

    private void add(String stage) {
        stages.add(stage);
    }

    @Override
    public String toString() {
        return stages.toString();
    }
}
