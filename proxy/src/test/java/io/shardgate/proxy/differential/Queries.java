package io.shardgate.proxy.differential;

import java.util.Set;

/** Seeded reads of one collection. */
final class Queries {
    /**
     * @param plain an unsharded collection with documents of the same kind
     * @param output an unsharded collection that pipelines may write
     */
    record Names(String sharded, String plain, String output) {}

    private final Cases cases;
    private final Data data;
    private final Names names;

    Queries(Cases cases, Data data, Names names) {
        this.cases = cases;
        this.data = data;
        this.names = names;
    }

    Query next() {
        return switch (cases.below(10)) {
            case 0, 1 -> find();
            case 2 -> plain("count", "query: " + filterWithoutVariables() + window());
            case 3 -> plain("distinct", "key: " + data.path() + ", query: " + filterWithoutVariables());
            default -> aggregate();
        };
    }

    private Query find() {
        String fields = "filter: " + (cases.oneIn(3) ? "{}" : data.filter()) + data.let() + ", " + batchSize();
        return switch (cases.below(6)) {
            case 0 -> new Query(command("find", fields + "projection: " + projection()), Set.of(Query.Trait.UNORDERED));
            // Without a sort, only the number of documents is defined.
            case 1 -> plain("find", fields + "projection: {_id: 0, one: {$literal: 1}}" + window());
            default -> plain("find", fields + "projection: " + projection() + ", sort: " + data.sort() + window());
        };
    }

    private String projection() {
        return cases.oneOf(
                "{}",
                "{%s: 1}".formatted(data.path()),
                "{%s: 0}".formatted(data.path()),
                "{_id: 0, %s: 1}".formatted(data.path()),
                "{_id: 0, id: 0}",
                "{v: {$slice: -1}}",
                "{id: 1, v: {$elemMatch: {$gte: 'a'}}}",
                "{a: '$v', id: {$type: '$a'}, w: '$$v'}",
                "{%s: 1, %s: %d}".formatted("v", cases.oneOf("'v.x'", "a"), cases.below(2)));
    }

    private Query aggregate() {
        Stages stages = new Stages(cases, data, names);
        stages.grow(1 + cases.below(3));
        stages.finish();
        String fields = "pipeline: " + stages + ", cursor: {" + batchSize() + "}" + data.let();
        return new Query(command("aggregate", fields), stages.traits());
    }

    private String filterWithoutVariables() {
        return cases.oneIn(3) ? "{}" : data.filter().replace("$$v", "a");
    }

    private String window() {
        return cases.oneOf("", "", ", skip: 1", ", skip: 17", ", skip: 500")
                + cases.oneOf("", "", ", limit: 1", ", limit: 9", ", limit: 500");
    }

    private String batchSize() {
        return cases.oneOf("", "", "batchSize: 0, ", "batchSize: 3, ");
    }

    private Query plain(String name, String fields) {
        return new Query(command(name, fields), Set.of());
    }

    private String command(String name, String fields) {
        return "{%s: '%s', %s%s}".formatted(name, names.sharded(), fields, data.collation());
    }
}
