package io.shardgate.routing.read;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.command.Replies;
import io.shardgate.routing.cursor.MergeSource;
import io.shardgate.routing.cursor.SortOrder;
import io.shardgate.routing.cursor.Window;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.function.Function;
import java.util.function.Predicate;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/**
 * A pipeline cut into what the shards run and what the router does with their results. It takes stages that act on each
 * document alone, with at most one {@code $sort} among them, then {@code $skip} and {@code $limit}, then stages that
 * only reshape documents, then a count; each part may be absent.
 *
 * <p>mongod gives out sort keys only where its query layer does the sort, so only {@code $match} may precede a sort
 * that must be merged.
 *
 * @param counter makes the one result from the number of documents, if the pipeline ends in a count
 */
record SplitPipeline(
        List<Doc> shardStages,
        MergeSource.Shape shape,
        @Nullable Function<Long, Doc> counter) {
    /** An aggregation cannot name a field $sortKey the usual way. */
    private static final Doc WRAP = Doc.of(
            "$replaceWith",
            Doc.of(
                    "$setField",
                    Doc.of(
                            "field",
                            Doc.of("$literal", SortOrder.KEY_FIELD),
                            "input",
                            Doc.of("document", "$$ROOT"),
                            "value",
                            SortOrder.KEY_EXPRESSION)));

    static SplitPipeline of(Pipeline pipeline) {
        Deque<Doc> rest = new ArrayDeque<>(pipeline.stages());
        List<Doc> shardStages = new ArrayList<>();
        moveWhile(Pipeline::isPerDocument, rest, shardStages);
        boolean hasSortKeys = shardStages.stream().allMatch(stage -> stage.has("$match"));
        SortOrder order = null;
        if (!rest.isEmpty() && rest.getFirst().has("$sort")) {
            order = SortOrder.of(rest.getFirst().doc("$sort"));
            shardStages.add(rest.removeFirst());
            moveWhile(Pipeline::isPerDocument, rest, shardStages);
        }
        Window window = Window.ALL;
        while (!rest.isEmpty()
                && (rest.getFirst().has("$skip") || rest.getFirst().has("$limit"))) {
            window = window.then(windowOf(Pipeline.operator(rest.removeFirst())));
        }
        if (window.perShard() != null) {
            shardStages.add(Doc.of("$limit", window.perShard()));
        }
        moveWhile(Pipeline::onlyReshapes, rest, shardStages);
        Function<Long, Doc> counter = rest.size() == 1 ? counterOf(Pipeline.operator(rest.getFirst())) : null;
        if (counter != null) {
            shardStages.add(Doc.of("$count", "n"));
        } else if (!rest.isEmpty()) {
            throw CommandException.unsupported(
                    "the stage " + Pipeline.operator(rest.getFirst()).name()
                            + " at this place in a pipeline across shards",
                    "begin with a $match on the shard key, or use only $match, $sort, per-document stages, $skip, $limit and $count, in that order");
        } else if (order != null && !hasSortKeys) {
            throw CommandException.unsupported(
                    "a $sort across shards after a stage other than $match",
                    "move the $sort ahead of that stage, or begin with a $match on the shard key");
        } else if (order != null) {
            shardStages.add(WRAP);
        }
        UnaryOperator<Doc> unwrap = order == null ? UnaryOperator.identity() : wrapped -> wrapped.doc("document");
        return new SplitPipeline(shardStages, new MergeSource.Shape(order, unwrap, window), counter);
    }

    private static void moveWhile(Predicate<Doc> test, Deque<Doc> from, List<Doc> to) {
        while (!from.isEmpty() && test.test(from.getFirst())) {
            to.add(from.removeFirst());
        }
    }

    private static Window windowOf(Element stage) {
        boolean skip = stage.isNamed("$skip");
        if (!stage.isNumber() || stage.asDouble() != Math.rint(stage.asDouble()) || stage.asLong() < 0) {
            throw CommandException.at(
                    skip ? 5107200 : 5107201, stage.name() + " needs a whole number that is not negative");
        }
        if (!skip && stage.asLong() == 0) {
            throw CommandException.at(15958, "$limit must be positive");
        }
        return skip ? new Window(stage.asLong(), Window.UNLIMITED) : new Window(0, stage.asLong());
    }

    /** Recognises {@code $count}, and the {@code $group} that drivers send for countDocuments. */
    private static @Nullable Function<Long, Doc> counterOf(Element stage) {
        if (stage.isNamed("$count") && stage.isString() && isPlainName(stage.asString())) {
            return total -> Doc.of(stage.asString(), Replies.count(total));
        }
        Element id = stage.children().get("_id");
        Doc sums = stage.children().without("_id");
        Element sum = sums.first();
        if (stage.isNamed("$group")
                && id != null
                && (id.isNumber() || id.isNull())
                && sum != null
                && sums.elements().size() == 1
                && isPlainName(sum.name())
                && sum.isIdentical(Element.of(Doc.of("$sum", 1)))) {
            return total -> Doc.of("_id", id, sum.name(), Replies.count(total));
        }
        return null;
    }

    private static boolean isPlainName(String name) {
        return name.matches("[^$.\0][^.\0]*") && !name.equals("_id");
    }
}
