package io.shardgate.routing.read;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.Names;
import io.shardgate.shardmap.Namespace;
import io.shardgate.shardmap.ShardMap;
import java.util.Collection;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/** What the router needs to know of an aggregation pipeline. It never evaluates one. */
public record Pipeline(List<Doc> stages) {
    /** Stages that describe a collection as one shard has it. */
    private static final Set<String> STATISTICS = Set.of("$collStats", "$indexStats", "$planCacheStats");

    /** Stages that are known to use nothing but their input. */
    private static final Set<String> SELF_CONTAINED = Set.of(
            ("$addFields $bucket $bucketAuto $count $densify $documents $fill $group $limit $match $project $redact"
                            + " $replaceRoot $replaceWith $sample $set $setWindowFields $skip $sort $sortByCount $unset $unwind")
                    .split(" ", -1));

    /** Stages that report on the server that runs them. */
    private static final Set<String> DIAGNOSTIC =
            Set.of("$currentOp", "$listLocalSessions", "$listSessions", "$listCatalog", "$shardedDataDistribution");

    public static Pipeline of(Command command) {
        return new Pipeline(command.body().require("pipeline").asArray().map(Element::asDoc));
    }

    /** A stage's one field. */
    public static Element operator(Doc stage) {
        List<Element> fields = stage.elements();
        if (fields.size() != 1) {
            throw CommandException.at(40323, "a pipeline stage must have exactly one field");
        }
        return fields.get(0);
    }

    public boolean isStatistics() {
        return !stages.isEmpty() && STATISTICS.contains(operator(stages.get(0)).name());
    }

    public boolean isChangeStream() {
        return !stages.isEmpty() && stages.get(0).has("$changeStream");
    }

    /** Whether it is safe to run under the router's account. Every field counts, as mongod may read the last of a name. */
    public boolean isSelfContained() {
        return stages.stream().map(Pipeline::operator).allMatch(stage -> switch (stage.name()) {
            case "$facet" ->
                stage.children().elements().stream()
                        .allMatch(facet -> nested(facet).isSelfContained());
            case "$lookup", "$unionWith" ->
                stage.isDoc()
                        && stage.children().elements().stream()
                                .allMatch(option -> option.isNamed("pipeline")
                                        ? nested(option).isSelfContained()
                                        : !option.isNamed("from") && !option.isNamed("coll"));
            default -> SELF_CONTAINED.contains(stage.name());
        });
    }

    public boolean writes() {
        return stages.stream().anyMatch(stage -> stage.has("$out") || stage.has("$merge"));
    }

    /** The filter that every document passes before anything else is done with it. */
    public Doc leadingFilter() {
        if (!stages.isEmpty() && stages.get(0).has("$geoNear")) {
            Element query = operator(stages.get(0)).children().get("query");
            return query == null ? Doc.EMPTY : query.children();
        }
        List<Element> filters = stages.stream()
                .takeWhile(stage -> stage.has("$match"))
                .map(Pipeline::operator)
                .toList();
        return filters.size() == 1 ? filters.get(0).children() : Doc.of("$and", filters.isEmpty() ? null : filters);
    }

    /** The other collections that it reads or writes, at any depth. */
    public Set<Namespace> references(String database) {
        Set<Namespace> found = new LinkedHashSet<>();
        for (Doc stage : stages) {
            Element operator = operator(stage);
            Doc options = operator.children();
            switch (operator.name()) {
                case "$lookup", "$graphLookup" -> add(found, database, options.get("from"));
                case "$unionWith" -> add(found, database, operator.isString() ? operator : options.get("coll"));
                case "$out" -> add(found, database, operator);
                case "$merge" -> add(found, database, operator.isString() ? operator : options.get("into"));
                case "$facet" ->
                    options.forEach(facet -> found.addAll(nested(facet).references(database)));
                default -> refuseDiagnostic(operator.name());
            }
            if ((operator.isNamed("$lookup") || operator.isNamed("$unionWith")) && options.has("pipeline")) {
                found.addAll(nested(options.require("pipeline")).references(database));
            }
        }
        return found;
    }

    /** Refuses a reference that the database's home shard could not answer in full. */
    public static void checkLocal(Collection<Namespace> references, ShardMap map, String database, String user) {
        for (Namespace reference : references) {
            Names.checkDatabase(reference.database());
            if (!reference.database().equals(database)) {
                throw CommandException.unsupported(
                        user + " that uses another database", "keep its collections in one database");
            }
            if (map.collection(reference) != null) {
                throw CommandException.unsupported(
                        user + " that uses the sharded collection " + reference, "query that collection directly");
            }
        }
    }

    private static Pipeline nested(Element stages) {
        return new Pipeline(stages.asArray().map(Element::asDoc));
    }

    private static void refuseDiagnostic(String stage) {
        if (DIAGNOSTIC.contains(stage)) {
            throw CommandException.unsupported(stage, "run it on each shard");
        }
    }

    private static void add(Set<Namespace> found, String database, @Nullable Element name) {
        if (name != null) {
            found.add(
                    name.isString()
                            ? new Namespace(database, name.asString())
                            : new Namespace(
                                    name.asDoc().string("db", database),
                                    name.asDoc().string("coll")));
        }
    }
}
