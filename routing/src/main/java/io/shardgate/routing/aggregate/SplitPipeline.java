package io.shardgate.routing.aggregate;

import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import io.shardgate.routing.command.CommandException;
import io.shardgate.routing.cursor.SortOrder;
import io.shardgate.routing.cursor.Unwrap;
import io.shardgate.routing.cursor.Window;
import io.shardgate.routing.plan.Filters;
import io.shardgate.routing.read.Pipeline;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Deque;
import java.util.Iterator;
import java.util.List;
import java.util.Set;
import java.util.function.Predicate;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * A pipeline cut into what the shards run, how the router merges their results, and what remains after that.
 *
 * @param order null for any order; otherwise the shards wrap each result with its key
 */
record SplitPipeline(List<Doc> shardStages, @Nullable SortOrder order, Window window, List<Doc> rest) {
    /** Stages that make exactly one document of each. */
    private static final Set<String> RESHAPING =
            Set.of("$project", "$addFields", "$set", "$unset", "$replaceRoot", "$replaceWith");

    /** Stages that may drop or repeat a document, without regard to any other. */
    private static final Set<String> SELECTING = Set.of("$match", "$unwind", "$redact");

    /** Stages that make one document of each, but only where the other collection is. */
    private static final Set<String> JOINING = Set.of("$lookup", "$graphLookup");

    /** More results than this are worth streaming from the shards, rather than collecting for one of them. */
    private static final int LARGEST_PAGE = 1000;

    static SplitPipeline of(List<Doc> stages) {
        Deque<Doc> rest = new ArrayDeque<>(stages);
        List<Doc> shardStages = new ArrayList<>();
        SortOrder order = null;
        Object key = SortOrder.KEY_EXPRESSION;
        if (startsWith(rest, "$geoNear")) {
            order = SortOrder.ASCENDING;
            key = SortOrder.DISTANCE_EXPRESSION;
            shardStages.add(rest.removeFirst());
        } else if (new Pipeline(stages).isStatistics()) {
            shardStages.add(rest.removeFirst());
        }
        moveWhile(SplitPipeline::isPerDocument, rest, shardStages);
        // mongod gives out sort keys only where its query layer does the sort.
        if (startsWith(rest, "$sort") && shardStages.stream().allMatch(stage -> stage.has("$match"))) {
            order = SortOrder.of(rest.getFirst().doc("$sort"));
            shardStages.add(rest.removeFirst());
            moveWhile(SplitPipeline::isPerDocument, rest, shardStages);
        }

        PartialGroup group = rest.isEmpty() ? null : PartialGroup.of(rest.getFirst(), order != null);
        if (group != null) {
            rest.removeFirst();
            shardStages.add(group.partial());
            return new SplitPipeline(shardStages, null, Window.ALL, concat(group.merging(), rest));
        }
        long sampleSize = rest.isEmpty() ? 0 : Sample.sizeOf(rest.getFirst());
        if (sampleSize > 0) {
            rest.removeFirst();
            return new SplitPipeline(
                    concat(shardStages, Sample.stages(sampleSize, 1)),
                    SortOrder.ASCENDING,
                    new Window(0, sampleSize),
                    List.copyOf(rest));
        }
        if (startsWith(rest, "$sort")) {
            // The home shard sorts, but no shard need send more than could be among the first.
            Doc sort = rest.removeFirst();
            Long most = takeWindow(new ArrayDeque<>(rest)).perShard();
            if (most != null) {
                shardStages.addAll(List.of(sort, Doc.of("$limit", most)));
            }
            return new SplitPipeline(shardStages, null, Window.ALL, concat(List.of(sort), rest));
        }

        Window window = takeWindow(rest);
        if (window.perShard() != null) {
            shardStages.add(Doc.of("$limit", window.perShard()));
        }

        // On the shards a stage also meets documents that the merge leaves out, and must not fail on those.
        boolean page = order != null
                && window.limit() <= LARGEST_PAGE
                && rest.stream().noneMatch(stage -> Filters.uses(stage, "$meta"));
        moveWhile(stage -> is(RESHAPING, stage) && !(page && mayFail(stage)), rest, shardStages);
        if (order != null) {
            shardStages.add(wrap("$$ROOT", key));
        }
        return new SplitPipeline(shardStages, order, window, List.copyOf(rest));
    }

    Unwrap unwrap() {
        return order == null ? Unwrap.NOTHING : Unwrap.NESTED;
    }

    /** Whether the stage acts on each document alone, so that shards can run it side by side. */
    static boolean isPerDocument(Doc stage) {
        return is(RESHAPING, stage) || is(SELECTING, stage);
    }

    static boolean joins(Doc stage) {
        return is(JOINING, stage);
    }

    /** Puts a result beside its key, whose field an aggregation cannot name the usual way. */
    static Doc wrap(String document, Object key) {
        Doc field = Doc.of(
                "field",
                Doc.of("$literal", SortOrder.KEY_FIELD),
                "input",
                Doc.of(Unwrap.FIELD, document),
                "value",
                key);
        return Doc.of("$replaceWith", Doc.of("$setField", field));
    }

    static List<Doc> concat(Collection<Doc> first, Collection<Doc> second) {
        return Stream.concat(first.stream(), second.stream()).toList();
    }

    /** Takes out each {@code $skip} and {@code $limit} that only stages which keep the count precede. */
    private static Window takeWindow(Deque<Doc> stages) {
        Window window = Window.ALL;
        for (Iterator<Doc> each = stages.iterator(); each.hasNext(); ) {
            Doc stage = each.next();
            if (stage.has("$skip") || stage.has("$limit")) {
                window = window.then(windowOf(Pipeline.operator(stage)));
                each.remove();
            } else if (!is(RESHAPING, stage) && !joins(stage)) {
                break;
            }
        }
        return window;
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

    private static boolean mayFail(Doc reshaping) {
        return reshaping.has("$replaceRoot") || reshaping.has("$replaceWith") || computes(Pipeline.operator(reshaping));
    }

    private static boolean computes(Element value) {
        return value.children().elements().stream().anyMatch(child -> child.isOperator() || computes(child));
    }

    private static boolean is(Set<String> names, Doc stage) {
        return names.contains(Pipeline.operator(stage).name());
    }

    private static boolean startsWith(Deque<Doc> stages, String name) {
        return !stages.isEmpty() && stages.getFirst().has(name);
    }

    private static void moveWhile(Predicate<Doc> test, Deque<Doc> from, List<Doc> to) {
        while (!from.isEmpty() && test.test(from.getFirst())) {
            to.add(from.removeFirst());
        }
    }
}
