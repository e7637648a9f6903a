package io.shardgate.routing.admin;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.ErrorCode;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.cursor.Cursors;
import io.shardgate.routing.cursor.ListSource;
import io.shardgate.routing.operation.Cluster;
import io.shardgate.routing.read.Literals;
import io.shardgate.routing.read.Pipeline;
import io.shardgate.routing.shard.Async;
import io.shardgate.routing.shard.RemoteCursor;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;

/** Answers the reads of {@code config}, {@code admin} and {@code local} that shells and tools make. */
public final class ConfigViews {
    private static final Set<String> READS = Set.of("find", "count", "distinct", "aggregate", "listIndexes");

    /** The router has no users or roles. Other collections of admin and local are refused, as empty would be untrue. */
    private static final Set<String> ON_ADMIN = Set.of("system.version", "system.users", "system.roles");

    private static final Doc ID_INDEX = Doc.of("v", 2, "key", Doc.of("_id", 1), "name", "_id_");

    private final Cluster cluster;
    private final Cursors cursors;

    public ConfigViews(Cluster cluster, Cursors cursors) {
        this.cluster = cluster;
        this.cursors = cursors;
    }

    public static boolean answers(Command command) {
        String database = command.database();
        if (command.isInTransaction()) {
            return false;
        }
        if (command.name().equals("listCollections")) {
            return database.equals("config") || database.equals("admin") || database.equals("local");
        }
        return READS.contains(command.name())
                && (database.equals("config")
                        || (database.equals("admin")
                                && command.subject().isString()
                                && ON_ADMIN.contains(command.subject().asString())));
    }

    public Doc query(Command command) {
        cluster.maps().tryRefresh();
        ConfigCollections config = new ConfigCollections(cluster, cluster.maps().current());
        if (command.name().equals("listCollections")) {
            return listCollections(command, config);
        }
        String namespace = command.namespace().toString();
        if (command.name().equals("listIndexes")) {
            if (!namesIn(command.database()).contains(command.namespace().collection())) {
                throw ErrorCode.NAMESPACE_NOT_FOUND.error("ns does not exist: " + namespace);
            }
            return ListSource.reply(cursors, command, namespace, List.of(ID_INDEX), Doc.EMPTY);
        }
        List<Doc> results = evaluate(command, config, documents(command, config), stages(command, config));
        return switch (command.name()) {
            case "count" -> Replies.ok(Doc.of("n", results.size()));
            case "distinct" ->
                Replies.ok(Doc.of(
                        "values",
                        results.stream().map(each -> each.require("_id")).toList()));
            default -> ListSource.reply(cursors, command, namespace, results, Doc.EMPTY);
        };
    }

    private static List<String> namesIn(String database) {
        return database.equals("config") ? ConfigCollections.NAMES : List.of();
    }

    private Doc listCollections(Command command, ConfigCollections config) {
        List<Doc> all = namesIn(command.database()).stream()
                .map(name -> Doc.of(
                        "name",
                        name,
                        "type",
                        "collection",
                        "options",
                        Doc.EMPTY,
                        "info",
                        Doc.of("readOnly", true),
                        "idIndex",
                        ID_INDEX))
                .toList();
        List<Doc> entries =
                evaluate(
                                command,
                                config,
                                all,
                                List.of(Doc.of("$match", command.body().doc("filter"))))
                        .stream()
                        .map(entry -> command.body().flag("nameOnly") ? entry.only("name", "type") : entry)
                        .toList();
        return ListSource.reply(cursors, command, command.database() + ".$cmd.listCollections", entries, Doc.EMPTY);
    }

    private List<Doc> documents(Command command, ConfigCollections config) {
        String collection = command.namespace().collection();
        if (command.database().equals("config")) {
            return config.documents(collection);
        }
        Doc find = Doc.of("find", collection, "filter", Doc.of("_id", "featureCompatibilityVersion"));
        return collection.equals("system.version")
                ? cluster.list(
                        Cluster.firstShard(config.map()), Command.admin(find.plus(RemoteCursor.contextOf(command))))
                : List.of();
    }

    private List<Doc> evaluate(Command command, ConfigCollections config, List<Doc> documents, List<Doc> stages) {
        return Async.await(Literals.query(
                cluster.background(),
                Literals.shardFor(config.map()),
                documents,
                stages,
                command.body().only("collation", "let", "maxTimeMS")));
    }

    private static List<Doc> stages(Command command, ConfigCollections config) {
        Doc body = command.body();
        if (command.name().equals("aggregate")) {
            List<Doc> given = Pipeline.of(command).stages();
            List<Doc> stages = command.database().equals("config") ? inline(given, config) : given;
            if (!new Pipeline(stages).references(command.database()).isEmpty()) {
                throw CommandException.unsupported(
                        "this use of other collections in an aggregation on " + command.database(),
                        "query them separately");
            }
            return stages;
        }
        Doc match = Doc.of("$match", body.doc(command.name().equals("find") ? "filter" : "query"));
        if (command.name().equals("distinct")) {
            // No array in these collections holds documents, so only the path's end needs unwinding.
            String path = "$" + body.string("key");
            return List.of(
                    match,
                    Doc.of("$unwind", path),
                    Doc.of("$group", Doc.of("_id", path)),
                    Doc.of("$sort", Doc.of("_id", 1)));
        }
        Doc sort = body.doc("sort").without("$natural");
        long skip = body.number("skip", 0);
        long limit = Math.abs(body.number("limit", 0));
        return match.plus(Doc.of(
                        "$sort", sort.isEmpty() ? null : sort,
                        "$skip", skip == 0 ? null : skip,
                        "$limit", limit == 0 ? null : limit,
                        "$project", body.doc("projection").isEmpty() ? null : body.doc("projection")))
                .map(stage -> Doc.of(stage.name(), stage));
    }

    /** Puts the documents of each config collection that a $lookup or $unionWith names in the place of its name. */
    private static List<Doc> inline(List<Doc> stages, ConfigCollections config) {
        return stages.stream()
                .map(Pipeline::operator)
                .map(stage -> Doc.of(
                        stage.name(),
                        switch (stage.name()) {
                            case "$lookup" -> inline(stage.asDoc(), "from", config);
                            case "$unionWith" ->
                                inline(stage.isString() ? Doc.of("coll", stage) : stage.asDoc(), "coll", config);
                            case "$facet" -> {
                                DocBuilder facets = new DocBuilder();
                                stage.asDoc()
                                        .forEach(facet -> facets.add(
                                                facet.name(),
                                                inline(facet.asArray().map(Element::asDoc), config)));
                                yield facets.build();
                            }
                            default -> stage;
                        }))
                .toList();
    }

    private static Doc inline(Doc options, String field, ConfigCollections config) {
        Element name = options.get(field);
        if (name == null || !name.isString() || !ConfigCollections.NAMES.contains(name.asString())) {
            return options;
        }
        List<Doc> stages = new ArrayList<>();
        stages.add(Doc.of("$documents", Doc.of("$literal", config.documents(name.asString()))));
        stages.addAll(inline(options.docs("pipeline"), config));
        return options.without(field).with("pipeline", stages);
    }
}
