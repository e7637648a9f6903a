package io.shardgate.routing.aggregate;

import io.shardgate.bson.BsonOrder;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.Command;
import io.shardgate.routing.command.Replies;
import java.util.ArrayList;
import java.util.List;

/** A find, count or distinct on a view as the aggregate that it stands for. */
final class AsPipeline {
    private static final String[] OWN_FIELDS = {
        "filter",
        "query",
        "fields",
        "key",
        "sort",
        "skip",
        "limit",
        "projection",
        "batchSize",
        "singleBatch",
        "returnKey",
        "showRecordId",
        "tailable",
        "awaitData",
        "noCursorTimeout",
        "allowPartialResults",
        "oplogReplay",
        "min",
        "max"
    };

    private AsPipeline() {}

    static Command aggregate(Command command) {
        if (command.name().equals("aggregate")) {
            return command;
        }
        Doc body = command.body();
        List<Doc> stages = new ArrayList<>();
        add(stages, "$match", body.doc(command.name().equals("find") ? "filter" : "query"));
        add(stages, "$sort", body.doc("sort").without("$natural"));
        for (String bound : List.of("skip", "limit")) {
            if (body.number(bound, 0) != 0) {
                stages.add(Doc.of("$" + bound, Math.abs(body.number(bound, 0))));
            }
        }
        switch (command.name()) {
            case "find" -> add(stages, "$project", body.doc("projection"));
            case "count" -> stages.add(Doc.of("$count", "n"));
            default -> stages.addAll(distinct(body.string("key")));
        }
        return command.withBody(
                Doc.of("aggregate", command.subject(), "pipeline", stages, "cursor", body.only("batchSize"))
                        .plus(body.without(OWN_FIELDS).without(command.name())));
    }

    /** The reply of a count or distinct, from its pipeline's results. */
    static Doc reply(Command command, List<Doc> results) {
        Doc only = results.isEmpty() ? Doc.EMPTY : results.get(0);
        if (command.name().equals("count")) {
            return Replies.ok(Doc.of("n", Replies.count(only.number("n", 0))));
        }
        Element values = only.get("values");
        return Replies.ok(Doc.of(
                "values",
                values == null
                        ? List.of()
                        : values.asArray().elements().stream()
                                .sorted(BsonOrder::compare)
                                .toList()));
    }

    /** Each array on the path is opened once, and one that lies directly inside another hides what is below it. */
    private static List<Doc> distinct(String key) {
        List<Doc> stages = new ArrayList<>();
        for (int dot = key.indexOf('.'); dot >= 0; dot = key.indexOf('.', dot + 1)) {
            String parent = key.substring(0, dot);
            stages.add(unwind(parent));
            stages.add(Doc.of("$match", Doc.of(parent, Doc.of("$not", Doc.of("$type", "array")))));
        }
        stages.add(unwind(key));
        stages.add(Doc.of("$group", Doc.of("_id", Element.NULL, "values", Doc.of("$addToSet", "$" + key))));
        return stages;
    }

    private static Doc unwind(String path) {
        return Doc.of("$unwind", Doc.of("path", "$" + path, "preserveNullAndEmptyArrays", true));
    }

    private static void add(List<Doc> stages, String name, Doc argument) {
        if (!argument.isEmpty()) {
            stages.add(Doc.of(name, argument));
        }
    }
}
