package io.shardgate.routing.read;

import io.shardgate.bson.Doc;
import io.shardgate.bson.DocBuilder;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.operation.Cluster;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.bson.BsonTimestamp;

/** Gives {@code $$NOW} and {@code $$CLUSTER_TIME} one value for a whole read, where each shard would take its own. */
public final class Present {
    /** The fields under which strings are plain text, as in a filter, until an {@code $expr}. */
    private static final Set<String> FILTERS = Set.of("$match", "$elemMatch");

    /** The same for the options of a command or stage, by its name. */
    private static final Map<String, String> FILTER_OPTIONS =
            Map.of("$geoNear", "query", "$graphLookup", "restrictSearchWithMatch");

    private final Map<String, Doc> values;

    public Present(Cluster cluster) {
        this.values = Map.of(
                "$$NOW", Doc.of("$literal", cluster.scheduler().wallTime()),
                "$$CLUSTER_TIME",
                        Doc.of("$literal", new BsonTimestamp(cluster.clock().now())));
    }

    public Command pin(Command command) {
        Doc body = command.body();
        for (Element field : body.only("filter", "query", "projection", "pipeline", "let")) {
            if (mentions(field)) {
                body = body.with(field.name(), pin(field, field.isNamed("filter") || field.isNamed("query")));
            }
        }
        return command.withBody(body);
    }

    public List<Doc> pin(List<Doc> stages) {
        return stages.stream().map(stage -> (Doc) pin(Element.of(stage), false)).toList();
    }

    private boolean mentions(Element value) {
        return value.isString()
                ? values.containsKey(value.asString())
                : value.children().elements().stream().anyMatch(this::mentions);
    }

    private Object pin(Element value, boolean inFilter) {
        if (value.isArray()) {
            return value.children().map(item -> pin(item, inFilter));
        }
        if (!value.isDoc()) {
            Doc pinned = value.isString() && !inFilter ? values.get(value.asString()) : null;
            return pinned == null ? value : pinned;
        }
        DocBuilder fields = new DocBuilder();
        for (Element field : value.children()) {
            String name = field.name();
            boolean filter = inFilter
                    ? !name.equals("$expr")
                    : FILTERS.contains(name) || name.equals(FILTER_OPTIONS.get(value.name()));
            fields.add(name, name.equals("$literal") || name.equals("$const") ? field : pin(field, filter));
        }
        return fields.build();
    }
}
